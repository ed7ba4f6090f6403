"""A chart in words, for readers who cannot see it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from imputation_pipeline.reporting.charts import Bars

MOST_PANELS, MOST_NAMES = 4, 8


def described(drawing: Figure) -> str:
    """What each panel plots against what, between which values, and the names of the series."""
    panels = [axes for axes in drawing.axes if axes.get_visible() and axes.has_data() and not _is_colour_bar(axes)]
    sentences = [_panel(axes) for axes in panels[:MOST_PANELS]]
    if len(panels) > MOST_PANELS:
        sentences.append(f"{len(panels) - MOST_PANELS} more panels follow.")
    legends = [*drawing.legends, *filter(None, (axes.get_legend() for axes in panels))]
    if series := list(dict.fromkeys(text.get_text() for legend in legends for text in legend.get_texts())):
        sentences.append(f"The series are {_listed(series)}.")
    return " ".join(" ".join(sentences).split())


def _is_colour_bar(axes: Axes) -> bool:
    return axes.get_label() == "<colorbar>"


def _panel(axes: Axes) -> str:
    title = axes.get_title("left") or axes.get_title()
    bars = [one for one in axes.containers if isinstance(one, BarContainer)]
    along, values = axes.get_xlabel(), axes.get_ylabel()
    if bars and bars[0].orientation == "horizontal":
        kind, along, values = (
            "Bar chart",
            values or _listed([tick.get_text() for tick in axes.get_yticklabels()]),
            along,
        )
        numbers = [one.datavalues for one in bars]
    elif bars:
        kind, numbers = "Bar chart", [[bar.get_y() + bar.get_height() for bar in one] for one in bars[-1:]]
    elif layers := [one for one in axes.collections if isinstance(one, Bars)]:
        kind, numbers = "Bar chart", [layers[-1].tops]
    elif axes.images:
        colours = axes.images[0].colorbar
        shown: np.ndarray = np.ma.asarray(axes.images[0].get_array())
        along, values = " and ".join(filter(None, (values, along))), colours.ax.get_ylabel() if colours else ""
        kind, numbers = "Colour map", [np.ma.masked_invalid(shown).compressed()] if colours else []
    else:
        lines = [line for line in axes.lines if line.get_transform() is axes.transData]
        kind, numbers = "Line chart" if lines else "Chart", [line.get_ydata(orig=False) for line in lines]
    words = [f"{title}:" if title else "", kind, f"of {values}" if values else "", f"by {along}" if along else ""]
    return " ".join(filter(None, words)) + _range(numbers) + "."


def _range(series: list) -> str:
    values = np.concatenate([np.empty(0), *(np.asarray(one, float).ravel() for one in series)])
    if not len(values := values[np.isfinite(values)]):
        return ""
    least, most = (f"{end:,.0f}" if abs(end) >= 1000 else f"{end:.3g}" for end in (values.min(), values.max()))
    return f", with values from {least} to {most}"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more
