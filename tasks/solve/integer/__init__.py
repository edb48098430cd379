"""The integer search: HiGHS's branch and cut, and the bounds and first plans that make it quick on large studies."""
