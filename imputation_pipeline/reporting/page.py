"""A report: one offline HTML file, built from headings, text, tables and charts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from imputation_pipeline import __version__
from imputation_pipeline.reporting import charts
from imputation_pipeline.reporting.describing import described
from imputation_pipeline.results import is_whole_file
from imputation_pipeline.settings import CheckedSettings


@dataclass
class Page:
    """Blocks are shown in the order added. All text is escaped, so users' names stay text."""

    title: str
    subtitle: str = ""
    blocks: list[dict[str, Any]] = field(default_factory=list)
    state: str = ""
    """A few words for the index of reports. `closing` sets them if nothing else has."""
    month: str = ""
    """The month whose status, provisional or final, a stored report names beside its vintage."""
    glossary: dict[str, str] = field(default_factory=dict)

    def section(self, heading: str, text: str = "", *, new_page: bool = False) -> None:
        self.blocks.append({"kind": "heading", "text": heading, "new_page": new_page})
        if text:
            self.text(text)

    def text(self, text: str, *, warning: bool = False) -> None:
        self.blocks.append({"kind": "text", "text": text, "warning": warning})

    def items(self, lines: Sequence[str], heading: str = "") -> None:
        self.blocks.append({"kind": "list", "heading": heading, "lines": lines})

    def verdict(self, verdict: str, text: str, reasons: Sequence[str]) -> None:
        """A banner in the colour of `ready`, `look` or `hold`."""
        self.blocks.append({"kind": "verdict", "verdict": verdict, "text": text, "reasons": reasons})

    def headline(self, figures: Mapping[str, object]) -> None:
        """A row of key figures, by label. A tuple is a figure and lines of detail."""
        lines = {label: value if isinstance(value, tuple) else (shown(value),) for label, value in figures.items()}
        self.blocks.append({"kind": "headline", "figures": lines})

    def chart(self, drawing: Figure, caption: str, alt: str = "") -> None:
        """`alt` says what the chart shows to a reader who cannot see it. By default it is read off the chart."""
        image = charts.data_uri(drawing)
        self.blocks.append({"kind": "chart", "image": image, "caption": caption, "alt": alt or described(drawing)})

    def terms(self, meanings: Mapping[str, str]) -> None:
        """Explain terms in plain words. All that a page has been given are listed in one section at its end."""
        self.glossary |= meanings

    def figures(self, headers: Sequence[str], rows: Sequence[Sequence[str | tuple[str, ...]]], caption: str) -> None:
        """A whole table of a label and figures that are already written out. A tuple is a figure and its details."""
        numeric = [place > 0 for place in range(len(headers))]
        table = {"kind": "table", "caption": caption, "headers": headers, "numeric": numeric, "rows": rows}
        self.blocks.append(table | {"whole": True})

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
        self.terms(
            {"backtest": "Reported values are hidden, filled in again by each method, and compared with the truth."}
        )
        self.chart(charts.backtest_chart(scores), "Each method's error on hidden values; the lowest is blue.")
        if scores.coverage.isna().all():
            self.table(scores.drop(columns="coverage"), "Each method's error on the hidden values.")
        else:
            self.table(scores, "Coverage is the share of hidden values inside their 90% interval.", shares=["coverage"])

    def closing(self, rejected: pd.DataFrame, notes: pd.DataFrame, settings: CheckedSettings) -> None:
        """The sections that end every report: rows set aside, notes, and the settings used."""
        self.state = self.state or _state(rejected, notes)
        self.section("Rejected rows", "" if len(rejected) else "No input row was set aside.")
        if len(rejected):
            counts = rejected.groupby("reason").size().sort_values(ascending=False)
            self.table(counts.reset_index(name="rows"), "How many rows were set aside, by reason.")
            self.table(
                rejected.dropna(axis=1, how="all"),
                "The rows that were set aside. The table `rejected` lists them all.",
                most=50,
            )
        self.section("Warnings and decisions", "" if len(notes) else "There is nothing to note.")
        if len(notes):
            ordered = notes.sort_values("level", ascending=False, kind="stable")
            first = ordered.groupby(["level", "topic"], sort=False).head(10)
            if len(first) < len(notes):
                counts = ordered.groupby(["level", "topic"], sort=False).size()
                self.table(counts.reset_index(name="notes"), "How many notes there are, by topic.")
            self.table(first, "Up to ten of each topic; the table `notes` lists them all.")
        used = {name: str(value) for name, value in settings.model_dump(mode="json").items() if _is_set(value)}
        self.section("Settings")
        self.table(
            pd.DataFrame({"setting": list(used), "value": list(used.values())}), "The settings that made these results."
        )

    def html(self) -> str:
        source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["prose"] = _prose
        terms = dict(sorted(self.glossary.items(), key=lambda item: item[0].lower()))
        glossary: list[dict[str, Any]] = (
            [{"kind": "heading", "text": "Terms"}, {"kind": "terms", "terms": terms}] if terms else []
        )
        page = replace(self, blocks=[*self.blocks, *glossary])
        return environment.from_string(source).render(page=page, version=__version__)


def _state(rejected: pd.DataFrame, notes: pd.DataFrame) -> str:
    unread, warned = int(is_whole_file(rejected).sum()), int((notes.level == "warning").sum())
    counts = {"unread file": unread, "rejected row": len(rejected) - unread, "warning": warned}
    found = [f"{count:,} {what}{'s' * (count > 1)}" for what, count in counts.items() if count]
    return f"Done, with {', '.join(found)}." if found else "Done, without warnings."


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
