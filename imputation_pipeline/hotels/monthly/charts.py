"""The chart on the page of the asset `days`."""

import pandas as pd
from matplotlib.figure import Figure

from imputation_pipeline.reporting import charts


def daily(days: pd.DataFrame) -> Figure:
    total = days.groupby("date").overnight_stays.sum(min_count=1)
    reported = days.overnight_stays.where(days.source == "observed").groupby(days.date).sum()
    drawing, (axes,) = charts.figure()
    axes.fill_between(total.index, reported, color=charts.REPORTED, label="reported", linewidth=0)
    axes.fill_between(total.index, reported, total, color=charts.IMPUTED, label="imputed", linewidth=0)
    axes.set(ylabel="Overnight stays a day", xlabel="Day", ylim=(0, None))
    drawing.legend(loc="outside upper right", ncols=2)
    charts.date_axis(axes)
    charts.thousands(axes.yaxis)
    return drawing
