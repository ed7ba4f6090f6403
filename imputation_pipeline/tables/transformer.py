"""The methods as a scikit-learn transformer."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note, notes_table
from imputation_pipeline.tables.filling import Filler
from imputation_pipeline.tables.reading import prepare
from imputation_pipeline.tables.rules import screening
from imputation_pipeline.tables.settings import Method, Settings


class TableImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Learn a method from some rows, and fill the gaps of others. The rows being filled never inform the model.

    `method` and `seed`, where given, override those of `settings`. An array gives an array; a data frame, which may
    hold categories and identifiers, gives a data frame. After `fit`, `notes_` lists the decisions taken; warnings
    among them are also raised as `UserWarning`.

    >>> imputer = TableImputer("regression").fit([[1, 2], [2, 5], [3, 6], [4, 9]])
    >>> imputer.transform([[5, np.nan]]).round(1).tolist()
    [[5.0, 11.0]]
    """

    def __init__(self, method: Method | None = None, *, seed: int | None = None, settings: Settings | None = None):
        self.method, self.seed, self.settings = method, seed, settings

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit the method for every column, since any may have gaps later. `y` is not used."""
        given = {name: value for name in ("method", "seed") if (value := getattr(self, name)) is not None}
        self.settings_ = (self.settings or Settings()).replace(**given)
        if self.settings_.rules:
            raise InputError(
                "`TableImputer` never changes a reported value, so it takes no `rules`", remedy="Use `impute`."
            )
        table = prepare(self._frame(X, reset=True), self.settings_)
        self._kinds = {column.column: (column.kind, column.reason) for column in table.columns.itertuples()}
        self._plan = screening.screen(table, self.settings_, across_records=False)
        self._filler = Filler(self._plan, self.settings_, all_columns=True)
        self.notes_ = notes_table(notes := [*table.notes, *self._plan.notes, *self._filler.notes])
        _warn(notes)
        return self

    def transform(self, X: Any) -> Any:
        """`X` with its gaps filled. A category that `fit` did not see stays, and predicts nothing."""
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        table = prepare(frame, self.settings_, self._kinds)
        plan = screening.under_same_rules(self._plan, table)
        completed, _, notes = self._filler.fill(plan)
        _warn([*plan.notes, *notes])
        if isinstance(X, pd.DataFrame):
            return completed.set_axis(X.index).set_axis(X.columns, axis=1)
        return completed.to_numpy()

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = X
        else:
            floats = [np.float64, np.float32]
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype=floats, ensure_all_finite="allow-nan"))
        return frame.set_axis(self.get_feature_names_out(), axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _warn(notes: list[Note]) -> None:
    for note in notes:
        if note.level == "warning":
            warnings.warn(f"{note.subject}: {note.message}" if note.subject else note.message, stacklevel=3)
