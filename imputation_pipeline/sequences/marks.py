"""Labels among the states that stand for a gap, or for the end of a sequence."""

import re

import pandas as pd

from imputation_pipeline.results import Note
from imputation_pipeline.sequences.layout import Layout, labels_in
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.strings import GAP, PAST_THE_END

_LIKE_A_GAP = re.compile(
    r"(?i)missing|unknown|refused|refusal|no answer|no response|non-?response|don't know"
    r"|-[789]|-?(77|88|9[789]|99[789])"
)


def read_marks(
    frame: pd.DataFrame, layout: Layout, settings: Settings, notes: list[Note]
) -> tuple[pd.DataFrame, str | None]:
    """The frame with TraMineR's `*` as gaps, and the padding mark, which is its `%` unless the settings name one.

    Where other states are signs too, or a label only looks like a gap, the cells stay states, with a warning.
    """
    states, padding = list(layout.states), settings.padding
    labels = set().union(*(labels_in(frame[name]) for name in states)) - {padding, *settings.ordinary}
    is_traminer = _has_only_traminer_signs(labels)

    def note(mark: str, text: str) -> None:
        cells = sum(int((frame[name] == mark).sum()) for name in states)
        message = (
            f"The mark '{mark}' stands in {cells:,} of the cells. {text} If the mark is a real state, list it under "
            "`ordinary`."
        )
        notes.append(Note("warning", "mark", mark, message))

    for label in _perhaps_gaps(labels, is_traminer):
        note(label, "The mark was kept as a state. If it means a gap, list it under `missing` (--missing).")
    if PAST_THE_END in labels:
        if is_traminer and padding is None and _only_at_the_ends(frame, layout):
            note(
                PAST_THE_END, "TraMineR uses this mark for periods outside a sequence, so those cells were not imputed."
            )
            padding = PAST_THE_END
        else:
            note(
                PAST_THE_END,
                "The mark was kept as a state. If it means a period outside the sequence, set it as `padding`.",
            )
    if GAP in labels and is_traminer:
        note(GAP, "TraMineR uses this mark for a gap, so those cells were imputed.")
        frame = frame.assign(**{name: frame[name].mask(frame[name] == GAP) for name in states})
    return frame, padding


def _has_only_traminer_signs(labels: set[str]) -> bool:
    """Whether there are states with letters or digits, and no sign beside them but `*` and `%`."""
    signs = {label for label in labels if not any(sign.isalnum() for sign in label)}
    return signs <= {GAP, PAST_THE_END} and signs != labels


def _perhaps_gaps(labels: set[str], is_traminer: bool) -> list[str]:
    """The labels that look like a gap, but not surely enough to be read as one."""
    return sorted(label for label in labels if _LIKE_A_GAP.fullmatch(label) or (label == GAP and not is_traminer))


def _only_at_the_ends(frame: pd.DataFrame, layout: Layout) -> bool:
    """Rows of long form have no order yet. They are checked later, as under a declared mark."""
    if layout.period is not None:
        return True
    own = (frame[list(layout.states)] != PAST_THE_END).to_numpy(bool, na_value=True)
    inside = (own.cumsum(axis=1) > 0) & (own[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    return bool(own[inside].all())
