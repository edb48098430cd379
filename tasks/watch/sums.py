"""Sums of delivery lines, as SQL, which are the same whatever the order of the lines and threads."""


def exact_sum(value: str, condition: str = "NOT is_return") -> str:
    """Return the sum of a value over the lines that meet the condition, to a millionth. It is NULL if there is none."""
    return f"(sum(CAST(({value}) * 1e6 AS HUGEINT)) FILTER ({condition}) / 1e6)"


def net_sum(value: str) -> str:
    """Return the sum of a value over the receipts, less that over the returns."""
    return exact_sum(f"CASE WHEN is_return THEN -({value}) ELSE {value} END", "true")
