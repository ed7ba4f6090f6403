"""A report: one offline HTML file, built from headings, text, tables and charts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from imputation_pipeline import __version__
from imputation_pipeline.reporting import charts
from imputation_pipeline.settings import CheckedSettings


@dataclass
class Page:
    """Blocks are shown in the order added. All text is escaped, so users' names stay text."""

    title: str
    subtitle: str = ""
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def section(self, heading: str, text: str = "") -> None:
        self.blocks.append({"kind": "heading", "text": heading})
        if text:
            self.text(text)

    def text(self, text: str, *, warning: bool = False) -> None:
        self.blocks.append({"kind": "text", "text": text, "warning": warning})

    def headline(self, figures: Mapping[str, object]) -> None:
        """A row of key figures, by label."""
        self.blocks.append({"kind": "headline", "figures": {label: shown(value) for label, value in figures.items()}})

    def chart(self, drawing: Figure, caption: str) -> None:
        self.blocks.append({"kind": "chart", "image": charts.data_uri(drawing), "caption": caption})

    def table(
        self,
        frame: pd.DataFrame,
        caption: str = "",
        *,
        most: int = 200,
        shares: Sequence[str] = (),
        plain: Sequence[str] = ("year", "row"),
    ) -> None:
        """The first `most` rows. Columns in `shares` show as percentages, those in `plain` without separators."""
        head = frame.head(most)
        forms = [
            "{:.1%}" if name in shares else "{}" if name in plain else _form(cells) for name, cells in head.items()
        ]
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "headers": [str(name).replace("_", " ") for name in head.columns],
                "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in head.dtypes],
                "rows": [list(map(shown, row, forms)) for row in head.itertuples(index=False)],
                "left_out": len(frame) - len(head),
            }
        )

    def backtest(self, scores: pd.DataFrame) -> None:
        """A `backtest` table, with its chart."""
        self.chart(charts.backtest_chart(scores), "Each method's error on hidden values; the lowest is blue.")
        if scores.coverage.isna().all():
            self.table(scores.drop(columns="coverage"))
        else:
            self.table(scores, "Coverage is the share of hidden values inside their 90% interval.", shares=["coverage"])

    def closing(self, rejected: pd.DataFrame, notes: pd.DataFrame, settings: CheckedSettings) -> None:
        """The sections that end every report: rows set aside, notes, and the settings used."""
        self.section("Rejected rows", "" if len(rejected) else "No input row was set aside.")
        if len(rejected):
            self.table(rejected.groupby("reason").size().sort_values(ascending=False).reset_index(name="rows"))
            self.table(rejected.dropna(axis=1, how="all"), "The table `rejected` lists them all.", most=50)
        self.section("Warnings and decisions", "" if len(notes) else "There is nothing to note.")
        if len(notes):
            ordered = notes.sort_values("level", ascending=False, kind="stable")
            first = ordered.groupby(["level", "topic"], sort=False).head(10)
            if len(first) < len(notes):
                self.table(ordered.groupby(["level", "topic"], sort=False).size().reset_index(name="notes"))
            self.table(first, "Up to ten of each topic; the table `notes` lists them all.")
        used = {name: str(value) for name, value in settings.model_dump(mode="json").items() if _is_set(value)}
        self.section("Settings")
        self.table(pd.DataFrame({"setting": list(used), "value": list(used.values())}))

    def html(self) -> str:
        source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["prose"] = _prose
        return environment.from_string(source).render(page=self, version=__version__)


def shown(value: Any, form: str | None = None) -> str:
    """A value as a reader wants it: thousands separated, about four digits, nothing for a missing one."""
    if pd.isna(value):
        return ""
    if form:
        return form.format(value)
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat() if value == value.normalize() else value.isoformat(" ")
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value)


def _form(cells: pd.Series) -> str | None:
    """One number of decimals for a column of like magnitudes, so that its digits line up."""
    if cells.dtype.kind != "f":
        return None
    sizes = cells.dropna().abs().to_numpy(float)
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    if not len(sizes) or sizes.max() > 1000 * sizes.min() or sizes.max() < 0.001:
        return None
    most = max(0, 3 - int(np.floor(np.log10(sizes.max()))), 1 - int(np.floor(np.log10(sizes.min()))))
    decimals = next((count for count in range(most) if np.allclose(sizes.round(count), sizes, 1e-9, 0)), most)
    return f"{{:,.{decimals}f}}"


def _prose(text: str) -> Markup:
    """Escaped text in which `back-quoted` names show as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _is_set(value: object) -> bool:
    return value not in (None, [], {})
