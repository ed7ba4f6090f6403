"""A table as a method's models see it, and the way back to the table as it was reported."""

from dataclasses import replace

import numpy as np

from imputation_pipeline.results import Note
from imputation_pipeline.tables import marks
from imputation_pipeline.tables.methods.censored import Tobit
from imputation_pipeline.tables.methods.coded import Coded, Filled, Floats, Indices, Mask
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.scales import Logarithm, Scale, Turn

MOST_AT_CUT = 0.05


class View:
    """Angles are cut open where few lie, and a cell beyond a detection limit stands at its expected value.

    For a method that `adapts`, codes for no answer are gaps too, wide columns are logarithms, and each date is a
    further column. The `spared` columns stay as they were reported.
    """

    def __init__(self, given: Coded, *, adapts: bool) -> None:
        self.names, self.adapts = given.names, adapts
        numbers = [j for j, name in enumerate(given.names) if not given.levels[j] and name not in given.spared]
        self.codes = {j: marks.refusal_codes(given.reported(j)) for j in numbers if adapts}
        self.trusted = replace(given, values=self._without_codes(given.values))
        """The reported values that the method learns from."""
        self.scales = {j: scale for j in numbers if (scale := self._scale(j))}
        self.tobits = {
            j: Tobit.of(self._others(self.trusted.values, j), self.trusted.values[:, j], given.context.limits[name])
            for j, name in enumerate(given.names)
            if name in given.context.limits
        }
        trends = given.context.trends.items() if adapts else ()
        self.trends = [name for name, days in trends if not np.isnan(days).all()]
        self.table = replace(
            given,
            values=self.forward(given.values, given.context),
            names=(*given.names, *self.trends),
            levels=np.pad(given.levels, (0, len(self.trends))),
            targets=np.pad(given.targets, (0, len(self.trends))),
        )

    def forward(self, values: Floats, context: Context) -> Floats:
        seen = self._without_codes(values)
        for j, tobit in self.tobits.items():
            rows, others, limits = self.beyond_limit(j, values, context)
            seen[rows, j] = tobit.means(others, limits)
        for j, scale in self.scales.items():
            seen[:, j] = scale.forward(seen[:, j])
        return np.column_stack([seen, *(context.trends[name] for name in self.trends)])

    def back(self, seen: Filled) -> Filled:
        """The table's own columns on their own scales. An angle's interval may pass the end of its scale."""
        filled = seen.columns(len(self.names))
        for j, scale in self.scales.items():
            scores, values = filled.values[:, j].copy(), scale.back(filled.values[:, j])
            filled.values[:, j] = values
            for end in (filled.low, filled.high):
                end[:, j] = values + end[:, j] - scores if isinstance(scale, Turn) else scale.back(end[:, j])
        return filled

    def beyond_limit(self, j: int, values: Floats, context: Context) -> tuple[Indices, Floats, Floats]:
        """The rows in which a column gives only a limit, their other columns, and their limits."""
        limits = context.limits[self.names[j]]
        rows = np.flatnonzero(np.isnan(values[:, j]) & ~np.isnan(limits[:, 0]))
        return rows, self._others(self._without_codes(values[rows]), j), limits[rows]

    @property
    def signed(self) -> Mask:
        """The columns in which a sign means something."""
        is_angle = [isinstance(self.scales.get(j), Turn) for j in range(len(self.names))]
        return np.asarray((self.trusted.levels == 0) & ~np.array(is_angle, dtype=bool))

    def notes(self) -> list[Note]:
        return [self._note(j, scale) for j, scale in self.scales.items() if self.trusted.incomplete[j]]

    def _note(self, j: int, scale: Scale) -> Note:
        if isinstance(scale, Logarithm):
            message = "The values of this column spread over several powers of ten, so their logarithms were modelled."
            return Note("info", "logarithms", self.names[j], message)
        cut = float(scale.back(np.zeros(1))[0])
        message = (
            f"This column was taken for angles, on a circle that was cut open at {cut:.3g}. If the values are not "
            "angles, name the column in `numeric`."
        )
        if scale.share_at_cut(self.trusted.reported(j)) <= MOST_AT_CUT:
            return Note("info", "angles", self.names[j], message)
        message += " The angles go all round the circle, so a gap whose true value lies near the cut is filled poorly."
        return Note("warning", "angles", self.names[j], message)

    def _scale(self, j: int) -> Scale | None:
        if period := self.trusted.angles.get(self.names[j]):
            return Turn.of(self.trusted.reported(j), period)
        return Logarithm.suiting(self.trusted.reported(j)) if self.adapts else None

    def _without_codes(self, values: Floats) -> Floats:
        values = values.copy()
        for j, codes in self.codes.items():
            if len(codes):
                values[np.isin(values[:, j], codes), j] = np.nan
        return values

    def _others(self, values: Floats, j: int) -> Floats:
        """What predicts a value beyond a limit: the other numbers and binary columns, wide ones as logarithms."""
        kept = [k for k in np.flatnonzero(self.trusted.levels <= 2).tolist() if k != j]
        scaled = (self.scales[k].forward(values[:, k]) if k in self.scales else values[:, k] for k in kept)
        return np.column_stack([np.empty((len(values), 0)), *scaled])
