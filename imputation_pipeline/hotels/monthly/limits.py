"""The limits of the quality gate, which are part of the table `[quality]` in `imputation.toml`."""

from pydantic import Field

from imputation_pipeline.settings import CheckedSettings


class Limits(CheckedSettings):
    """Limits past which a month of the hotel survey fails its check."""

    max_imputed_share: float = Field(default=0.9, ge=0, le=1)
    """The largest share of a month's overnight stays that may be imputed."""
    max_rejected_share: float = Field(default=0.05, ge=0, le=1)
    """The largest share of a month's input rows that may be rejected."""
    max_revision: float = Field(default=0.05, ge=0)
    """The largest share by which a run may revise the overnight stays of a month that was stored before."""
