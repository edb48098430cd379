"""The page's charts, drawn by Matplotlib as SVG. Users' words are set as plain text, never as mathematics."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount
from supplymix.tasks.report.award import Row, criterion_formatter, has_range, worst_and_best
from supplymix.tasks.report.contents import ReportData
from supplymix.tasks.report.frontier import axes_of, shown_points
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.trade_off import label_of, units_counted
from supplymix.tasks.report.view import escape_controls

_MOST_BARS, _MOST_VERSIONS, _LONGEST_LABEL = 12, 60, 34
WIDTH = 9.6  # inches
INK, GREY, PLAN, BEFORE, FAINT = "#1d2733", "#5b6875", "#1f5f8b", "#b9c2cc", "#e4e9ee"
AWARD = "#c9601a"
STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.edgecolor": BEFORE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "ytick.left": False,
    "legend.frameon": False,
}


def draw_charts(report: ReportData) -> dict[str, str]:
    """Return each chart's SVG by its name. That of a chart with nothing to show is empty."""
    drawers = {"suppliers": _suppliers, "criteria": _criteria, "weights": _weights, "trend": _trend}
    return {name: drawn(name, partial(draw, report)) for name, draw in drawers.items()}


def draw_frontier(document: Document, number: int, most_numbered: int) -> str:
    """Return the SVG of the page's frontier of this number. The plans that its table shows get their numbers."""
    return drawn(f"frontier {number}", partial(_frontier, document, most_numbered))


def drawn(name: str, draw: Callable[[], Figure | None]) -> str:
    """Return the SVG of the figure that `draw` makes, in the page's style, or "" if it makes none."""
    # The salt keeps the charts' element ids apart, and the same from run to run. The browser draws the text,
    # so a letter that Matplotlib's font lacks, which it warns of, does no harm.
    with mpl.rc_context(STYLE | {"svg.hashsalt": name}), warnings.catch_warnings(action="ignore"):
        figure = draw()
        return "" if figure is None else _to_svg(figure)


def _to_svg(figure: Figure) -> str:
    """Return the figure as an <svg> element in the page's own font."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = buffer.getvalue()
    return svg[svg.index("<svg") :].replace("'DejaVu Sans'", "system-ui")


def _labelled_rows(
    labels: list[str], row_height: float, right: float = 0.97, below: float = 0.35
) -> tuple[Figure, Axes]:
    """Make a figure with a row for each label. `right` is a part of the width, and the other sizes are in inches.

    Margins are estimated, since measuring text takes longer than all the drawing.
    """
    labels = [shortened(escape_controls(label)) for label in labels]
    height = row_height * len(labels) + below + 0.3
    figure = Figure(figsize=(WIDTH, height))
    left = 0.03 + 0.0082 * max(map(len, labels))
    axes = figure.add_axes((left, below / height, right - left, 1 - (below + 0.3) / height))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.spines["left"].set_visible(False)
    return figure, axes


def shortened(label: str, longest: int = _LONGEST_LABEL) -> str:
    """Cut a long label short."""
    return label if len(label) <= longest else label[: longest - 1].rstrip() + "…"


def _add_legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0, borderaxespad=0.3)


def _suppliers(report: ReportData) -> Figure | None:
    """Draw the largest suppliers' spend, beside today's or the approved plan's. Without prices, draw their units."""
    result, table = report.case.result, report.suppliers
    column = "quantity" if result.spend is None else "spend"
    has_before = column == "spend" and "before" in table
    size = table[[column, "before"] if has_before else [column]].max(axis=1)
    shown = table[table.index.isin(size[size > 0].nlargest(_MOST_BARS).index)]
    if shown.empty:
        return None
    row_height, offset, thickness = (0.36, -0.17, 0.4) if has_before else (0.3, 0.0, 0.62)
    figure, axes = _labelled_rows(shown.index.tolist(), row_height)
    rows = np.arange(len(shown))
    bars = axes.barh(rows + offset, shown[column], thickness, color=PLAN, label="This award")
    axes.bar_label(bars, [f"{value:,.0f}" for value in shown[column]], padding=4, fontsize=8.5)
    if has_before:
        name = "Today" if result.current else "Approved plan"
        axes.barh(rows + 0.2, shown["before"], 0.28, color=BEFORE, label=name)
        _add_legend(axes)
    axes.set_xlim(0, size.max() * 1.16)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _criteria(report: ReportData) -> Figure | None:
    """Draw each criterion as a line from its worst to its best, with dots for the award and for today's split."""
    result = report.case.result
    criteria = list(filter(has_range, to_records(result.criteria)))
    if not criteria:
        return None
    figure, axes = _labelled_rows(list(map(label_of, criteria)), 0.42, below=0.1)
    rows = range(len(criteria))
    places = [_place(criterion, criterion["value"]) for criterion in criteria]
    for y, criterion in enumerate(criteria):
        show = criterion_formatter(criterion, units_counted(result.allocation, criterion))
        worst, best = worst_and_best(criterion)
        axes.text(-0.02, y, show(worst), ha="right", va="center", color=GREY, fontsize=8.5)
        axes.text(1.02, y, show(best), va="center", color=GREY, fontsize=8.5)
        axes.text(places[y], y - 0.2, show(criterion["value"]), ha="center", color=PLAN, weight="bold", fontsize=9)
        axes.text(1.27, y, f"{criterion['satisfaction']:.2f}", ha="right", va="center", weight="bold")
    axes.hlines(rows, 0, 1, color=FAINT, linewidth=6)
    if result.current:
        today = result.current.criteria.set_index("name")["value"]
        before = [_place(criterion, today[criterion["name"]]) for criterion in criteria]
        axes.scatter(before, rows, 45, "white", edgecolors=GREY, zorder=3, label="Today")
    axes.scatter(places, rows, 60, PLAN, zorder=4, label="This award")
    for x, text, side in ((-0.02, "Worst", "right"), (1.02, "Best", "left"), (1.27, "Grade", "right")):
        axes.text(x, -0.75, text, ha=side, color=GREY)
    if result.current:
        axes.legend(loc="lower center", bbox_to_anchor=(0.47, 1), ncols=2, borderpad=0, borderaxespad=0.4)
    axes.set(xlim=(-0.17, 1.28), xticks=[])
    axes.spines["bottom"].set_visible(False)
    return figure


def _place(criterion: Row, value: float) -> float:
    """Return where a value lies on a criterion's line, from 0 at the worst to 1 at the best."""
    worst, best = worst_and_best(criterion)
    return float(np.clip((value - worst) / (best - worst), 0, 1))


def _weights(report: ReportData) -> Figure | None:
    """Draw the weights, the largest first: as the experts' fuzzy numbers, or as bars if the study states them."""
    if report.case.result.score is None:
        return None
    weights = report.case.result.weights.sort_values("weight", ascending=False, kind="stable")
    has_experts = weights["p"].notna().all()
    figure, axes = _labelled_rows([report.labels[name] for name in weights.index], 0.36 if has_experts else 0.3, 0.92)
    beside_axes = axes.get_yaxis_transform()
    for y, weight in enumerate(weights["weight"]):
        axes.text(1.075, y, f"{weight:.1%}", ha="right", va="center", weight="bold", transform=beside_axes)
    if has_experts:
        _draw_fuzzy_weights(axes, report, weights)
    else:
        axes.barh(range(len(weights)), weights["weight"], 0.62, color=PLAN)
        axes.set_xticks([])
    return figure


def _draw_fuzzy_weights(axes: Axes, report: ReportData, weights: pd.DataFrame) -> None:
    """Draw each expert's trapezoid as an outline, their aggregate as a filled shape, and its centroid as a dot."""
    scale = report.case.study.scale
    for y, (name, row) in enumerate(weights.iterrows()):
        heights = [y + 0.4, y - 0.4, y - 0.4, y + 0.4]
        # Only the first shape of each kind has a label, so that the legend names it once.
        label = "All experts" if y == 0 else ""
        axes.fill([row[corner] for corner in "pqrs"], heights, color=PLAN, alpha=0.28, linewidth=0, label=label)
        for position, term in enumerate(report.experts.loc[[name]].iloc[0].dropna().unique()):
            label = "One expert" if y == position == 0 else ""
            axes.plot(scale[term].trapezoid, heights, color=INK, linewidth=0.7, label=label)
    axes.scatter(weights["crisp"], range(len(weights)), 26, PLAN, zorder=4, label="Value used")
    axes.set_xlim(0, max(term.trapezoid[3] for term in scale.values()) * 1.005)
    _add_legend(axes)


def _frontier(document: Document, most_numbered: int) -> Figure | None:
    """Draw the first criterion upwards against the second: each plan, the award and today's split.

    No line joins the plans, since there may be none in between, or better ones than a line would show.
    """
    (upwards, across), points = axes_of(document), document["points"]
    if len(points) < 2:
        return None
    figure = Figure(figsize=(WIDTH, 4.2))
    axes = figure.add_axes((0.11, 0.13, 0.87, 0.78))

    def mark(plans: list[Document], label: str, **style: Any) -> None:
        if plans:
            axes.scatter(list(map(across.at, plans)), list(map(upwards.at, plans)), label=label, **style)

    places, size = (
        np.array([(across.at(point), upwards.at(point)) for point in points]),
        36 if len(points) <= 40 else 10,
    )
    for status, colour, label in (("optimal", PLAN, "Plans"), ("time_limit", BEFORE, "Plans not proven")):
        mark([point for point in points if point["status"] == status], label, s=size, color=colour, zorder=3)
    ring: Any = {"facecolors": "none", "linewidths": 1.8, "zorder": 4}
    mark([document["award"]], "This award", s=110, marker="D", edgecolors=AWARD, **ring)
    mark([document["current"]] if document["current"] else [], "Today", s=90, edgecolors=GREY, **ring)
    axes.margins(0.06, 0.11)
    axes.autoscale_view()

    # The numbers go on the side that no plan can reach, and one that would cover the last is left out.
    style: Any = {"ha": "left" if across.sign > 0 else "right", "va": "bottom" if upwards.sign > 0 else "top"}
    offset, last = (7 * across.sign, 6 * upwards.sign), np.full(2, np.inf)
    for position in shown_points(len(points), most_numbered):
        if (np.abs((pixels := axes.transData.transform(places[position])) - last) > (26, 14)).any():
            axes.annotate(str(position + 1), places[position], offset, textcoords="offset points", color=GREY, **style)
            last = pixels

    titles = [
        f"{shortened(escape_controls(axis.title))}: {'more' if axis.sign > 0 else 'less'} is better"
        for axis in (across, upwards)
    ]
    axes.set_xlabel(titles[0])
    figure.text(0.01, 0.945, titles[1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda value, _: amount(round(value, 12) + 0.0))
    axes.grid(color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1.01), ncols=4, borderpad=0, borderaxespad=0.3, markerscale=0.8)
    return figure


def _trend(report: ReportData) -> Figure | None:
    """Draw the spend and the score of the study's latest versions, if it has more than one."""
    versions = report.trend.tail(_MOST_VERSIONS)
    if len(versions) < 2:
        return None
    figure = Figure(figsize=(WIDTH, 2.3))
    figure.subplots_adjust(0.1, 0.2, 0.98, 0.86, 0.22)
    columns = ("spend", "score") if versions["score"].notna().any() else ("spend",)
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True):
        axes.plot(versions["version"], versions[column], "o-", color=PLAN, markersize=4)
        if len(short := versions[versions["uncovered_rows"] > 0]):
            axes.plot(short["version"], short[column], "o", color=AWARD, markerfacecolor="white", markersize=6)
        axes.set_title(column.capitalize(), loc="left", fontsize=10)
        axes.set_xlabel("Version")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:,.0f}" if column == "spend" else "{x:.2f}")
        axes.set_ylim((0, 1.03) if column == "score" else None)
    return figure
