"""The chart of the suppliers over time: a row for each supplier, and a column for each measure."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from supplymix.schemas.watch import Watch
from supplymix.tasks.report.charts import AWARD, BEFORE, FAINT, GREY, PLAN, STYLE, WIDTH, drawn, shortened
from supplymix.tasks.report.view import escape_controls
from supplymix.tasks.report.watch import period_name, suppliers_in_order

MOST_SUPPLIERS, _MOST_PERIODS = 12, 25
_ROW_HEIGHT = 0.46  # inches
_FIGURE_WIDTH = 0.052  # the part of the width that is kept for the figure beside each column
# By column of the scorecards: its title, the measure of a slip that shows in it, and the format of its figures.
_COLUMNS: dict[str, tuple[str, str | None, Callable[[float], str]]] = {
    "deliveries": ("Deliveries", None, "{:,.0f}".format),
    "spend": ("Spend", None, lambda value: EngFormatter(sep="")(float(f"{value:.3g}"))),
    "late_share": ("Late", "lateness", "{:.0%}".format),
    "reject_share": ("Rejected", "rejects", "{:.1%}".format),
    "price_index": ("Price index", "price", "{:.0f}".format),
}


def chart_caption(watch: Watch) -> str:
    """Say how to read the chart."""
    period = watch.scorecards.period
    return (
        f"Each bar or dot is a {period}, and the figure is that of the supplier's last {period} that has one. Orange "
        "marks a slip. The price index compares each item only with itself, and starts at 100. Each supplier's bars "
        "have a scale of their own."
    )


def draw_watch(watch: Watch) -> str:
    """Return the chart as SVG, for the page."""
    return drawn("watch", partial(_figure, watch))


def watch_picture(watch: Watch) -> str:
    """Return the chart as the data URL of a PNG, for Prefect's UI."""
    buffer = io.BytesIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        _figure(watch).savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _figure(watch: Watch) -> Figure:
    cards, suppliers = watch.scorecards, suppliers_in_order(watch)[:MOST_SUPPLIERS]
    rows = cards.rows[cards.rows["supplier"].isin(suppliers)]
    periods = _periods(rows["period"], 1 if cards.period == "month" else 3)
    rows = rows[rows["period"].isin(periods)]
    suppliers = [name for name in suppliers if name in set(rows["supplier"])]
    columns = [column for column in _COLUMNS if rows[column].notna().any()]
    labels = [shortened(escape_controls(name), 24) for name in suppliers]
    height, left = _ROW_HEIGHT * len(suppliers) + 0.75, 0.02 + 0.0085 * max(map(len, labels))
    figure, width = Figure(figsize=(WIDTH, height)), (1 - left) / len(columns)
    for position, column in enumerate(columns):
        axes = figure.add_axes((left + position * width, 0.3 / height, width - _FIGURE_WIDTH, 1 - 0.75 / height))
        values = rows.pivot(index="supplier", columns="period", values=column).reindex(suppliers, columns=periods)
        slipped = np.zeros(values.shape, dtype=bool)
        for slip in watch.slips:
            if slip.measure == _COLUMNS[column][1] and slip.supplier in suppliers:
                first = max(0, int(np.searchsorted(periods, str(slip.since), side="right")) - 1)
                slipped[suppliers.index(slip.supplier), first:] = True
        _draw_column(axes, column, values.to_numpy(), slipped)
        for row, label in enumerate(labels if position == 0 else []):
            axes.text(
                (0.006 - left) / (width - _FIGURE_WIDTH),
                row + 0.55,
                label,
                va="center",
                fontsize=8.5,
                transform=axes.get_yaxis_transform(),
            )
        for x, side in ((0, "left"), (-1, "right"))[: len(periods)]:
            place = (0 if x == 0 else 1.12, 0)
            name = period_name(periods[x], cards.period)
            axes.annotate(name, place, (0, -11), "axes fraction", "offset points", ha=side, color=GREY, fontsize=7)
    return figure


def _periods(present: "pd.Series[str]", months: int) -> list[str]:
    """Return the first days of the periods to draw, with no gap: the run of _MOST_PERIODS that has the latest rows.

    A last period that lies far beyond all the others is taken for a mistyped date.
    """
    numbers = np.unique(np.array(present.unique(), dtype="datetime64[M]").astype(int))
    while len(numbers) > 1 and numbers[-1] - numbers[-2] >= months * _MOST_PERIODS / 2:
        numbers = numbers[:-1]
    first = numbers[numbers > numbers[-1] - months * _MOST_PERIODS][0]
    return [f"{month}-01" for month in np.arange(first, numbers[-1] + 1, months).astype("datetime64[M]")]


def _draw_column(axes: Axes, column: str, values: np.ndarray, slipped: np.ndarray) -> None:
    """Draw one measure, with each supplier in a band of height 1. Rates and prices share one scale."""
    title, measure, show = _COLUMNS[column]
    suppliers, periods = values.shape
    low, high = 0.0, np.nan_to_num(values).max(axis=1, keepdims=True)
    if measure:
        low, high = (
            (min(95, np.nanmin(values)), max(105, high.max())) if measure == "price" else (0, high.max() or 0.01)
        )
    floor = np.arange(suppliers)[:, None] + 0.88
    heights = floor - 0.72 * np.clip((values - low) / np.maximum(high - low, 1e-300), 0, 1)
    x, known = np.broadcast_to(np.arange(periods), values.shape), ~np.isnan(values)
    guide = floor - 0.72 * (100 - low) / (high - low) if measure == "price" else floor
    axes.hlines(guide.ravel(), -0.5, periods - 0.5, color=FAINT, linewidth=0.8, zorder=0)
    if measure:
        for row in range(suppliers):
            axes.plot(x[row][known[row]], heights[row][known[row]], color=PLAN, linewidth=0.9, marker=".", markersize=2)
            marked = known[row] & slipped[row]
            if marked.any():
                axes.plot(x[row][marked], heights[row][marked], color=AWARD, linewidth=1.8, marker=".", markersize=4)
    else:
        # One path for all the bars, which keeps the page small.
        ends = np.stack([np.broadcast_to(floor, values.shape)[known], heights[known], np.full(known.sum(), np.nan)], 1)
        thickness = min(6, 50 / periods)
        axes.plot(np.repeat(x[known], 3), ends.ravel(), color=BEFORE, linewidth=thickness, solid_capstyle="butt")
    for row in np.flatnonzero(known.any(axis=1)).tolist():
        style = {"color": AWARD, "weight": "bold"} if slipped[row].any() else {}
        axes.text(
            periods - 0.5 + 0.03 * periods,
            row + 0.55,
            show(values[row][known[row]][-1]),
            style,
            va="center",
            fontsize=8,
        )
    axes.set_title(title, loc="left", fontsize=9.5, weight="bold", pad=14)
    if measure:
        axes.annotate(
            f"{show(low)} to {show(high)}", (0, 1), (0, 3), "axes fraction", "offset points", color=GREY, fontsize=7
        )
    axes.set(xlim=(-0.5, periods - 0.5), ylim=(suppliers, 0), xticks=[], yticks=[])
    axes.spines[["left", "bottom"]].set_visible(False)
