"""The order of rows and columns decides HiGHS's path, and so whether a stored version replays to the last digit."""

from supplymix.tasks.model.linear_model import LinearModel


def test_rows_and_columns_compile_in_the_order_that_they_were_added():
    model = LinearModel(["terms", "rules"])
    z, a, unused = model.add_variable("z", 0, 1), model.add_variable("a", 0, 2), model.add_variable("z", 0, 3)
    model.add_constraint("last", a + z <= 100, "rules")
    for limit in range(1, 13):
        model.add_constraint("zebra" if limit % 2 else "aardvark", 2 * a + z <= limit, "terms")
    program, (cost,) = model.compile([5 * a - z], maximise=True)
    assert program.row_upper.tolist() == [*range(1, 13), 100]
    assert (program.upper.tolist(), cost.tolist()) == ([1, 2, unused.ub], [1, -5, 0])
    assert program.matrix.toarray()[0].tolist() == [1, 2, 0]
