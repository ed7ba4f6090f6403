"""Judge every reported day against the establishment's own history, its peers that day and its beds."""

from collections.abc import Iterator

import numpy as np

from imputation_pipeline.hotels.editing import outliers
from imputation_pipeline.hotels.editing.expectation import OFFSET_GUESTS, OFFSET_SHARE, Expectation, Reports
from imputation_pipeline.hotels.editing.findings import Finding, runs, span
from imputation_pipeline.hotels.editing.levels import level_changes, zero_runs
from imputation_pipeline.hotels.editing.repeats import copied_runs, stuck_runs
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import DOUBTS

UNCOUNTED_RISK = 0.5
"""Where figures were repeated instead of counted, at least this share of their nights is at stake."""
BORNE_OUT_RISK = 0.1
"""The share that is at stake in a change that lasts, which is more likely real than wrong."""
LASTING_DAYS = 45
REGULAR = 1e-3
"""Where most establishments stray less than this from their weekly pattern, repeated figures mean nothing."""


class Plausibility:
    """The verdicts on a survey's reports. A report takes the first finding that fits it, and no other.

    `confirmed` and `corrected` are days × establishments. A confirmed report is beyond question, and a corrected one
    is refused only if it is impossible.
    """

    def __init__(self, survey: Survey, confirmed: np.ndarray, corrected: np.ndarray) -> None:
        self.reports = reports = Reports(survey)
        self.expected = Expectation(reports)
        self.findings: list[Finding] = []
        self._doubt = np.full(len(reports), -1, np.int8)
        self._settled = confirmed[reports.day, reports.unit]
        self._same_month = np.diff(reports.cell, prepend=-1) == 0
        self._changes = level_changes(self.expected)

        impossible, unusual = outliers.wild_days(self.expected)
        self._impossible = (impossible | self._in_impossible_month(impossible)) & ~self._settled
        self._find_impossible()
        self._settled |= corrected[reports.day, reports.unit]
        self._find_zeros()
        if np.median(self.expected.spread) > REGULAR:
            self._find_stuck()
            self._find_copies()
        self._find_level_changes()
        self._find_changed_totals()
        self._find_unusual(unusual)

    @property
    def impossible(self) -> np.ndarray:
        """Days × establishments."""
        return self.reports.on_days(self._impossible)

    @property
    def doubt(self) -> np.ndarray:
        """Days × establishments: a position in `DOUBTS`, or −1 for a day that is believed."""
        doubt = np.full(self.reports.survey.whole.reported.shape, -1, np.int8)
        doubt[self.reports.day, self.reports.unit] = self._doubt
        return doubt

    def _in_impossible_month(self, impossible: np.ndarray) -> np.ndarray:
        """The reports of a month that is mostly impossible, or many times its usual level and mostly beyond the beds.

        A day far below the rest of such a month is spared, since it may be the one that is right.
        """
        reports = self.reports
        beyond = reports.total(outliers.EXTRA_BEDS.passed(reports))
        is_wild = self._changes.size > np.log(outliers.WILD_FACTOR)
        is_wrong = is_wild & (2 * beyond > reports.count) | (2 * reports.total(impossible) > reports.count)
        in_month = is_wrong.take(reports.cell) & (reports.nights > reports.beds / 2)
        return in_month & (self.expected.surprise > -np.log(outliers.WILD_FACTOR) / 2)

    def _open_runs(self, run: slice) -> Iterator[slice]:
        """The parts of a run that are not settled yet."""
        is_open = ~self._settled[run]
        for part in runs(is_open, is_open):
            yield slice(run.start + part.start, run.start + part.stop)

    def _add(self, run: slice, kind: str, treatment: str, effect: float, what: str, advice: str = "") -> None:
        reports = self.reports
        unit, first, last = (int(value) for value in (reports.unit[run.start], *reports.day[run][[0, -1]]))
        when = span(reports.survey.dates[first], reports.survey.dates[last])
        self.findings.append(Finding(unit, first, last, kind, treatment, effect, what.format(when=when), advice))
        if treatment == "doubted":
            self._doubt[run][~self._settled[run]] = DOUBTS.index(kind)
        self._settled[run] = True

    def _stands_for(self, run: slice) -> np.ndarray:
        """How many open days of its month each report stands for."""
        reports = self.reports
        return reports.open_days.take(reports.cell[run]) / reports.count.take(reports.cell[run])

    def _find_impossible(self) -> None:
        reports = self.reports
        for run in runs(self._impossible, self._same_month):
            nights, usual = reports.nights[run], self.expected.from_history(run)
            what = (
                f"The establishment reports {'up to ' * (len(nights) > 1)}{nights.max():,.0f} guests in "
                f"{reports.beds[run.start]:,.0f} beds {{when}}, where about {usual[nights.argmax()]:,.0f} "
                "were expected."
            )
            self._add(run, "impossible", "rejected", np.abs(nights - usual).sum(), what)

    def _find_zeros(self) -> None:
        for whole_run, usual, is_doubted in zero_runs(self.expected):
            for run in self._open_runs(whole_run):
                what = f"The establishment reports no guest {{when}}, but usually has about {usual:,.0f} a night."
                days = self._stands_for(run).sum()
                treatment, effect = "doubted" if is_doubted else "kept", usual * days * _risk(days > LASTING_DAYS)
                advice = "If it was closed, list the days in closures.csv. If it had guests, use corrections.csv."
                self._add(run, "zeros", treatment, effect, what, advice)

    def _uncounted(self, run: slice) -> float:
        """The nights at stake in repeated figures. If they are most of its history, the peers say what is usual."""
        reports = self.reports
        nights, usual = reports.nights[run], self.expected.from_history(run)
        if 2 * len(nights) > reports.count[reports.unit[run.start]].sum():
            usual = self.expected.from_peers(run)
        return float(np.maximum(np.abs(nights - usual), UNCOUNTED_RISK * usual) @ self._stands_for(run))

    def _find_stuck(self) -> None:
        for whole_run, is_doubted in stuck_runs(self.reports):
            for run in self._open_runs(whole_run):
                figure, days = self.reports.nights[run.start], run.stop - run.start
                what = f"The returns give the same figure, {figure:,g} nights, on {days:,} reported days in a row"
                what += " {when}."
                treatment, lasts = "doubted" if is_doubted else "kept", self._stands_for(run).sum() > LASTING_DAYS
                self._add(run, "stuck", treatment, self._uncounted(run) * _risk(lasts and not is_doubted), what)

    def _find_copies(self) -> None:
        reports, expected = self.reports, self.expected
        misfit = np.abs(expected.level - expected.usual_level).take(reports.cell)
        for whole_run, original in copied_runs(reports, misfit):
            survey, unit = reports.survey, reports.unit[original]
            source = f"its own from {survey.dates[reports.day[original]].date()} on"
            if unit != reports.unit[whole_run.start]:
                source = f"those of {survey.ids[unit]}".replace("{", "{{").replace("}", "}}")
            for run in self._open_runs(whole_run):
                what = f"The establishment's figures {{when}} are the same as {source}."
                self._add(run, "copied", "doubted", self._uncounted(run), what)

    def _find_level_changes(self) -> None:
        reports = self.reports
        has_changed = (self._changes.size != 0) & (2 * reports.total(self._settled) < reports.count)
        for run in runs(has_changed.take(reports.cell), self._same_month):
            cell, nights = reports.cell[run.start], reports.nights[run][~self._settled[run]]
            treatment = "doubted" if self._changes.doubted.take(cell) else "kept"
            self._add(run, "level_change", treatment, *self._change(cell, nights.mean()))

    def _find_changed_totals(self) -> None:
        """Monthly totals that come without any day. They are listed, but never doubted."""
        reports = self.reports
        for cell in np.flatnonzero((self._changes.size != 0) & (reports.count == 0)).tolist():
            unit, month = divmod(cell, reports.shape[1])
            days, night = reports.days_of(slice(month, month + 1)), reports.night_of_total.take(cell)
            effect, what = self._change(cell, night)
            what = what.format(when=f"in its total for {reports.survey.months[month]}")
            self.findings.append(Finding(unit, *days, "level_change" if night else "zeros", "kept", effect, what))

    def _change(self, cell: int, night: float) -> tuple[float, str]:
        """The effect and the words for a month whose average `night` is a sudden change."""
        offset = OFFSET_GUESTS + OFFSET_SHARE * self.reports.monthly_beds.take(cell)
        usual = max((night + offset) * np.exp(-self._changes.size.take(cell)) - offset, 0)
        effect = abs(night - usual) * self.reports.open_days.take(cell) * _risk(self._changes.stays.take(cell))
        reported = f"The establishment reports {night:,.0f} guests a night {{when}}"
        return effect, f"{reported}, where about {usual:,.0f} were expected."

    def _find_unusual(self, unusual: np.ndarray) -> None:
        for at in np.flatnonzero(unusual & ~self._settled).tolist():
            run = slice(at, at + 1)
            nights, usual = self.reports.nights[at], self.expected.in_month(run)[0]
            what = f"The establishment reports {nights:,.0f} guests {{when}}, where about {usual:,.0f} were expected."
            self._add(run, "unusual_day", "doubted", abs(nights - usual), what)


def _risk(is_borne_out: bool) -> float:
    return BORNE_OUT_RISK if is_borne_out else 1
