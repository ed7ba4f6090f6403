"""MICT's predictors and training cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.sequences.mict_plan import Window
from imputation_pipeline.sequences.panel import Panel, row_numbers
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats.logit_designs import SparseDesign

WIDER_FRAME, NO_WINDOW = "wider time frame", "without a window"


class Training(NamedTuple):
    rows: SparseDesign
    """The distinct rows of predictors."""
    counts: NDArray
    """(rows, states): how often each state was reported with them."""
    offsets: tuple[int, ...]
    fallback: str | None


class Predictors:
    """Main effects of the states in a window, of the covariates, and of the shares of earlier and later states."""

    def __init__(self, panel: Panel, settings: Settings) -> None:
        self.panel, self.settings = panel, settings
        self.state_count = len(panel.states)
        self.categorical = [(values, values.max() + 1) for _, values in panel.covariates if values.dtype.kind != "f"]
        self.numeric: list[NDArray] = []
        for values in (covariate.values for covariate in panel.covariates if covariate.is_numeric):
            absent = np.isnan(values)
            self.numeric.append(np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1)))
            if absent.any():
                self.categorical.append((absent.astype(np.int8), 2))

    def rows(self, codes: NDArray, offsets: tuple[int, ...], units: NDArray, periods: NDArray) -> SparseDesign:
        """The predictors of some cells of `codes`."""
        return self._rows(*self._columns(codes, offsets, units, periods), len(units))

    def training(self, window: Window) -> Training:
        """Every reported cell around which the window fits, with equal rows counted instead of repeated."""
        offsets, (units, periods), fallback = self._training_cells(window)
        levels, numbers = self._columns(self.panel.codes, offsets, units, periods)
        keys = [column for column, _ in levels] + [pd.factorize(column)[0] for column in numbers]
        row, examples = row_numbers(keys, len(units))
        cells = row * self.state_count + self.panel.codes[units, periods]
        counts = np.bincount(cells, minlength=len(examples) * self.state_count).reshape(-1, self.state_count)
        levels = [(column[examples], size) for column, size in levels]
        rows = self._rows(levels, [column[examples] for column in numbers], len(examples))
        return Training(rows, counts, offsets, fallback)

    def _training_cells(self, window: Window) -> tuple[tuple[int, ...], tuple[NDArray, NDArray], str | None]:
        """Where a period is wholly missing, the frame widens until the cell and each predictor have been seen."""
        codes, (start, stop) = self.panel.codes, self.panel.span
        count = codes.shape[1]
        back, ahead = -min((0, *window.offsets)), max((0, *window.offsets))
        centre, least = (0, count) if window.period is None else (window.period, min(self.settings.radius, count))
        cells = None
        for radius in range(least, count + 1):
            frame = np.arange(max(centre - radius, back), min(centre + radius + 1, count - ahead))
            fits = (frame >= start[:, None] + back) & (frame < stop[:, None] - ahead) & (codes[:, frame] >= 0)
            if not fits.any():
                continue
            units, places = np.nonzero(fits)
            cells = units, frame[places]
            if all((fits & (codes[:, frame + offset] >= 0)).any() for offset in window.offsets):
                break
        if cells is None:
            units, periods = np.nonzero(codes >= 0)
            return (), (units, periods), NO_WINDOW
        return window.offsets, cells, WIDER_FRAME if radius > least else None

    def _columns(
        self, codes: NDArray, offsets: tuple[int, ...], units: NDArray, periods: NDArray
    ) -> tuple[list[tuple[NDArray, int]], list[NDArray]]:
        """Categorical columns with their numbers of levels, and numeric ones. A missing state is level 0."""
        count, cells = codes.shape[1], units * codes.shape[1] + periods
        levels = []
        for offset in offsets:
            states = np.maximum(codes.take(cells + offset, mode="clip") + 1, 0)
            states[periods >= count - offset] = 0  # only a unit without any state looks past its end
            levels.append((states, self.state_count + 1))

        def at_cells(values: NDArray) -> NDArray:
            return values[units, periods if values.shape[1] > 1 else 0]

        levels += [(at_cells(values), size) for values, size in self.categorical]
        return levels, [at_cells(values) for values in self.numeric] + self._shares(codes, units, periods)

    def _shares(self, codes: NDArray, units: NDArray, periods: NDArray) -> list[NDArray]:
        """Each state's share of the earlier and the later periods; missing ones count in the denominator."""
        if not (self.settings.past_distribution or self.settings.future_distribution):
            return []
        earlier = np.maximum(periods - self.panel.span[0][units], 1)
        later = np.maximum(self.panel.span[1][units] - periods - 1, 1)
        row, concerned = pd.factorize(units)
        shares = []
        for state in range(self.state_count):
            holds = codes[concerned] == state
            so_far = holds.cumsum(axis=1, dtype=np.int32)
            if self.settings.past_distribution:
                shares.append(((so_far - holds)[row, periods] / earlier).astype(np.float32))
            if self.settings.future_distribution:
                shares.append(((so_far[row, -1] - so_far[row, periods]) / later).astype(np.float32))
        return shares

    @staticmethod
    def _rows(levels: list[tuple[NDArray, int]], numbers: list[NDArray], count: int) -> SparseDesign:
        """An intercept, an indicator for each level, then the numbers."""
        features = np.zeros((count, 1 + len(levels) + len(numbers)), np.int32)
        values = np.ones(features.shape)
        width = 1
        for slot, (column, size) in enumerate(levels, 1):
            features[:, slot] = column
            features[:, slot] += width
            width += size
        for slot, column in enumerate(numbers, 1 + len(levels)):
            features[:, slot], values[:, slot] = width, column
            width += 1
        return SparseDesign(features, values, int(width))
