"""The page's charts, as SVG from Matplotlib. Users' words are set as plain text, never as mathematics."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from supplymix.schemas.tables import to_records
from supplymix.tasks.report.award import criterion_formatter
from supplymix.tasks.report.contents import ReportData
from supplymix.tasks.report.view import escape_controls

MOST_BARS = 12
_INK, _PLAN, _BEFORE, _FAINT = "#1d2733", "#1f5f8b", "#b9c2cc", "#e4e9ee"
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": _INK,
    "axes.edgecolor": _BEFORE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "ytick.left": False,
    "legend.frameon": False,
}


def _chart(draw: Callable[[ReportData], Figure | None]) -> Callable[[ReportData], str]:
    @wraps(draw)
    def as_svg(report: ReportData) -> str:
        # The browser draws the text, so a letter that Matplotlib's font lacks does no harm.
        with mpl.rc_context(_STYLE | {"svg.hashsalt": draw.__name__}), warnings.catch_warnings(action="ignore"):
            if (figure := draw(report)) is None:
                return ""
            figure.savefig(
                text := io.StringIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
            )
        svg = text.getvalue()
        return svg[svg.index("<svg") :].replace("'DejaVu Sans'", "system-ui")

    return as_svg


def _rows(labels: list[str], height: float, right: float = 0.97, below: float = 0.35) -> tuple[Figure, Axes]:
    """A row for each label. Margins are fixed, since measuring text takes longer than all the drawing."""
    labels = [it if len(it := escape_controls(label)) <= 34 else it[:33].rstrip() + "…" for label in labels]
    inches = height * len(labels) + below + 0.3
    figure = Figure(figsize=(9.6, inches))
    left = 0.03 + 0.0082 * max(map(len, labels))
    axes = figure.add_axes((left, below / inches, right - left, 1 - (below + 0.3) / inches))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.spines["left"].set_visible(False)
    return figure, axes


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0, borderaxespad=0.3)


@_chart
def suppliers(report: ReportData) -> Figure | None:
    result, table = report.case.result, report.suppliers
    column, has_before = ("quantity", False) if result.spend is None else ("spend", "before" in table)
    size = table[[column, *["before"] * has_before]].max(axis=1)
    if (shown := table[table.index.isin(size[size > 0].nlargest(MOST_BARS).index)]).empty:
        return None
    figure, axes = _rows(shown.index.tolist(), 0.36 if has_before else 0.3)
    rows = np.arange(len(shown))
    bars = axes.barh(
        rows - 0.17 * has_before, shown[column], 0.4 if has_before else 0.62, color=_PLAN, label="This award"
    )
    axes.bar_label(bars, [f"{it:,.0f}" for it in shown[column]], padding=4, fontsize=8.5)
    if has_before:
        axes.barh(
            rows + 0.2, shown["before"], 0.28, color=_BEFORE, label="Today" if result.current else "Approved plan"
        )
        _legend(axes)
    axes.set_xlim(0, size.max() * 1.16)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


@_chart
def criteria(report: ReportData) -> Figure | None:
    result = report.case.result
    rows = [
        (n, it)
        for n, it in enumerate(to_records(result.criteria))
        if it["lower"] is not None and it["lower"] < it["upper"]
    ]
    if not rows:
        return None
    figure, axes = _rows([it["label"] or it["name"] for _, it in rows], 0.42, below=0.1)
    bought, places, before = result.allocation["quantity"].sum(), [], []
    for y, (position, row) in enumerate(rows):
        worst, best = (row["lower"], row["upper"]) if row["goal"] == "max" else (row["upper"], row["lower"])
        show = criterion_formatter(row, bought)
        places.append(np.clip((row["value"] - worst) / (best - worst), 0, 1))
        if result.current:
            before.append(np.clip((result.current.criteria["value"][position] - worst) / (best - worst), 0, 1))
        axes.text(-0.02, y, show(worst), ha="right", va="center", color="#5b6875", fontsize=8.5)
        axes.text(1.02, y, show(best), va="center", color="#5b6875", fontsize=8.5)
        axes.text(places[-1], y - 0.2, show(row["value"]), ha="center", color=_PLAN, weight="bold", fontsize=9)
        axes.text(1.27, y, f"{row['satisfaction']:.2f}", ha="right", va="center", weight="bold")
    axes.hlines(range(len(rows)), 0, 1, color=_FAINT, linewidth=6)
    if before:
        axes.scatter(before, range(len(rows)), 45, "white", edgecolors="#5b6875", zorder=3, label="Today")
    axes.scatter(places, range(len(rows)), 60, _PLAN, zorder=4, label="This award")
    for x, text, side in ((-0.02, "Worst", "right"), (1.02, "Best", "left"), (1.27, "Grade", "right")):
        axes.text(x, -0.75, text, ha=side, color="#5b6875")
    if before:
        axes.legend(loc="lower center", bbox_to_anchor=(0.47, 1), ncols=2, borderpad=0, borderaxespad=0.4)
    axes.set(xlim=(-0.17, 1.28), xticks=[])
    axes.spines["bottom"].set_visible(False)
    return figure


@_chart
def weights(report: ReportData) -> Figure | None:
    study, table = report.case.study, report.case.result.weights.sort_values("weight", ascending=False, kind="stable")
    has_experts = table["p"].notna().all()
    figure, axes = _rows([study.criteria[it].label or it for it in table.index], 0.36 if has_experts else 0.3, 0.92)
    for y, (name, row) in enumerate(table.iterrows()):
        axes.text(
            1.075,
            y,
            f"{row['weight']:.1%}",
            ha="right",
            va="center",
            weight="bold",
            transform=axes.get_yaxis_transform(),
        )
        if has_experts:
            heights = [y + 0.4, y - 0.4, y - 0.4, y + 0.4]
            axes.fill(
                [row[it] for it in "pqrs"], heights, color=_PLAN, alpha=0.28, linewidth=0, label="Together" * (not y)
            )
            for n, term in enumerate(report.experts.loc[[name]].iloc[0].dropna().unique()):
                axes.plot(
                    study.scale[term].trapezoid, heights, color=_INK, linewidth=0.7, label="An expert" * (not y + n)
                )
    if has_experts:
        axes.scatter(table["crisp"], range(len(table)), 26, _PLAN, zorder=4, label="Value used")
        axes.set_xlim(0, max(it.trapezoid[3] for it in study.scale.values()) * 1.005)
        _legend(axes)
    else:
        axes.barh(range(len(table)), table["weight"], 0.62, color=_PLAN)
        axes.set_xticks([])
    return figure


@_chart
def trend(report: ReportData) -> Figure | None:
    if len(table := report.trend.tail(60)) < 2:
        return None
    figure = Figure(figsize=(9.6, 2.3))
    figure.subplots_adjust(0.1, 0.2, 0.98, 0.86, 0.22)
    for axes, column in zip(figure.subplots(1, 2), ("spend", "score"), strict=True):
        axes.plot(table["version"], table[column], "o-", color=_PLAN, markersize=4)
        axes.set_title(column.capitalize(), loc="left", fontsize=10)
        axes.set_xlabel("Version")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:,.0f}" if column == "spend" else "{x:.2f}")
        axes.set_ylim((0, 1.03) if column == "score" else None)
    return figure
