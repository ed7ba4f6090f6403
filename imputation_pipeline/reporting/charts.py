"""Figures in the house style. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, PercentFormatter

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555")
REPORTED, IMPUTED, BAND, MISSING, WARNING = PALETTE[0], PALETTE[1], "#F7DFAE", "#BBBBBB", PALETTE[5]
WIDTH = 9.6

STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "image.cmap": "viridis",
    "text.parse_math": False,  # a user's label with two dollar signs is not a formula
}


def styled() -> Any:
    """The house style, as a context or as `@styled()` on a function that draws. The caller's own style is kept."""
    return mpl.rc_context(STYLE)


def figure(rows: int = 1, columns: int = 1, *, height: float = 3.2, **grid: Any) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its axes, row by row. `grid` goes to `Figure.subplots`."""
    drawing = Figure(figsize=(WIDTH, height), layout="constrained")
    return drawing, list(drawing.subplots(rows, columns, squeeze=False, **grid).flat)


def colours(count: int) -> Sequence[Any]:
    """As many distinct colours. Past the palette they come from an evenly lit ramp."""
    return PALETTE[:count] if count <= len(PALETTE) else list(mpl.colormaps["viridis"](np.linspace(0, 1, count)))


class Bars(PolyCollection):
    """A series of upright bars as one artist. `Axes.bar` makes an artist for each bar, which is slow for hundreds."""

    def __init__(self, middles: np.ndarray, width: float, bottoms: np.ndarray, tops: np.ndarray, **style: Any) -> None:
        left, right = middles - width / 2, middles + width / 2
        corners = np.array([(left, bottoms), (left, tops), (right, tops), (right, bottoms)]).transpose(2, 0, 1)
        super().__init__(list(corners[~np.isnan(tops)]), linewidth=0, **style)
        self.tops = tops
        self.sticky_edges.y.append(0)


def stacked_bars(axes: Axes, dates: pd.Series, days: float, layers: Sequence[tuple[str, pd.Series, str]]) -> None:
    """A bar that is `days` wide at each date. Each layer is a label, heights and a colour, from the bottom up."""
    axes.xaxis_date()
    middles, bottoms = date2num(dates), np.zeros(len(dates))
    axes.update_datalim([(middles.min() - days / 2, 0), (middles.max() + days / 2, 0)])
    for label, heights, colour in layers:
        tops = bottoms + heights.to_numpy(float)
        axes.add_collection(Bars(middles, days, bottoms, tops, facecolor=colour, label=label))
        bottoms = tops
    axes.autoscale_view()


def date_axis(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def thousands(axis: Any) -> None:
    """Tick labels with thousands separators and no exponent."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def percent(axis: Any) -> None:
    """Tick labels for shares from 0 to 1."""
    axis.set_major_formatter(PercentFormatter(1))


def data_uri(drawing: Figure, dpi: int = 110) -> str:
    """The figure as a PNG that a page or the Dagster UI can show without a second file."""
    image = io.BytesIO()
    with styled():
        if layout := drawing.get_layout_engine():  # else saving would draw everything twice
            layout.execute(drawing)
            drawing.set_layout_engine(None)
        drawing.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


@styled()
def backtest_chart(scores: pd.DataFrame, most: int = 9) -> Figure:
    """A panel per target of a `backtest` table: each method's error, labelled with its interval coverage."""
    panels = list(scores.groupby(["target", "measure"], sort=False))[:most]
    columns = max(1, min(3, len(panels)))
    rows = max(1, -(-len(panels) // columns))
    drawing, axes = figure(rows, columns, height=rows * (1.0 + 0.32 * scores.method.nunique()))
    for panel, ((target, measure), part) in zip(axes, panels, strict=False):
        bars = panel.barh(part.method, part.error, color=np.where(part.error == part.error.min(), REPORTED, MISSING))
        covers = ["" if pd.isna(share) else f", covers {share:.0%}" for share in part.coverage]
        labels = [f"{error:.3g}{cover}" for error, cover in zip(part.error, covers, strict=True)]
        panel.bar_label(bars, labels, padding=3, fontsize=8)
        panel.set(title=target, xlabel=measure.replace("; ", "\n"))
        panel.margins(x=0.55)
        panel.invert_yaxis()
    for unused in axes[len(panels) :]:
        unused.set_visible(False)
    return drawing
