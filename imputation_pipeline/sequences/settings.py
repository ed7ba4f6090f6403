"""What a run on sequences can be told."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from imputation_pipeline.settings import JobSettings

Method = Literal["semi-markov", "mict", "mict-timing"]
Distance = Literal["hamming", "om"]

SEMI_MARKOV_ONLY = ("weight", "forbidden", "absorbing")


class Settings(JobSettings):
    """Settings of `impute sequences`, and of the `[sequences]` table in `imputation.toml`."""

    method: Method = "semi-markov"
    """How gaps are filled: "semi-markov", "mict" or "mict-timing"."""
    imputations: int = Field(default=5, ge=1, le=1000)
    """The number of completed copies of the data."""
    id: str | None = None
    """The column that identifies each unit. Unless set, it is a column with a usual name, such as id."""
    columns: str | None = None
    """For wide form: the period columns, as "FIRST:LAST", by name or position. Detected unless set."""
    period: str | None = None
    """For long form: the column that holds the period."""
    state: str | None = None
    """For long form and spells: the column that holds the state."""
    begin: str | None = None
    """For spells: the column that holds a spell's first period."""
    end: str | None = None
    """For spells: the column that holds a spell's last period."""
    sequence: str | None = None
    """The column that holds each unit's whole sequence, written as A-A-*-B."""
    order: Literal["columns", "names"] | None = None
    """For wide form: whether the order of time is that of the "columns" or that of their "names". Unless set, it is
    that of the columns, except where the names plainly give another order."""
    ordinary: tuple[str, ...] = ()
    """States that are ordinary states, although they look like a mark for a gap or like an absorbing state."""
    unlisted: Literal["gap", "padding"] = "gap"
    """For long form and spells: whether the periods before a unit's first row and after its last are a "gap" to impute,
    or "padding" that lies outside the sequence."""
    padding: str | None = Field(default=None, min_length=1)
    """The mark for periods before a sequence starts or after it ends, such as "%". Those periods are not imputed."""
    covariates: tuple[str, ...] = ()
    """Columns with one value per unit that help to predict its states. A missing value counts as a category."""
    time_covariates: tuple[str, ...] = ()
    """Covariates with a value per period. In wide form each is a block of columns, "FIRST:LAST". In long form each is
    one column."""
    weight: str | None = None
    """For `semi-markov`: the column of sampling weights. The typology and the regression use them too."""
    forbidden: tuple[str, ...] = ()
    """For `semi-markov`: moves that no imputation may make, such as "married->single"."""
    absorbing: tuple[str, ...] = ()
    """For `semi-markov`: states that no imputation may leave, such as "dead"."""
    past: int = Field(default=1, ge=0, le=100)
    """For MICT: how many states before a gap predict it. This also decides the types in the table `gaps`."""
    future: int = Field(default=1, ge=0, le=100)
    """For MICT: how many states after a gap predict it. This also decides the types in the table `gaps`."""
    terminal_past: int = Field(default=1, ge=0, le=100)
    """For MICT: how many earlier states predict a gap at the end of a sequence. With 0, every method leaves such gaps
    empty."""
    initial_future: int = Field(default=1, ge=0, le=100)
    """For MICT: how many later states predict a gap at the start of a sequence. With 0, every method leaves such gaps
    empty."""
    radius: int = Field(default=0, ge=0)
    """For `mict-timing`: how many periods on either side of a cell's own period also train its model."""
    model: Literal["multinomial", "forest"] = "multinomial"
    """For MICT: whether states are predicted by a "multinomial" logit or by a random "forest"."""
    trees: int = Field(default=10, ge=1, le=1000)
    """For MICT: the number of trees in each forest."""
    past_distribution: bool = False
    """For MICT: also predict from each state's share of all earlier periods."""
    future_distribution: bool = False
    """For MICT: also predict from each state's share of all later periods."""
    use_imputed: bool = True
    """For MICT: predict from the states imputed so far, as well as from the reported ones."""
    clusters: int | Literal["auto"] | None = None
    """Sort the sequences into this many clusters, which are the typology. "auto" takes the number with the best
    silhouette."""
    clustering: Literal["stacked", "consensus"] = "stacked"
    """For the typology: "stacked" clusters all imputations together. "consensus" clusters each on its own, and then
    finds the clusters on which they agree best."""
    most_clusters: int = Field(default=15, ge=2, le=50)
    """For the typology: the largest number of clusters whose quality is measured, and that "auto" may choose."""
    distance: Distance = "hamming"
    """For the typology: the distance between sequences. "hamming" counts the periods in which they differ, and "om" is
    optimal matching."""
    indel_cost: float = Field(default=1, ge=0.01, le=100)
    """For optimal matching: the cost of inserting or deleting a state, to two decimals."""
    substitution_cost: float = Field(default=2, ge=0.01, le=100)
    """For optimal matching: the cost of replacing a state, to two decimals."""
    formula: str | None = None
    """The regression to fit to each imputation and pool. "sex + age" explains which cluster a unit is in, and "income ~
    cluster + sex" uses the cluster as a predictor. Unless set, the covariates explain the clusters."""
    sensitivity: str | None = None
    """A state that the gaps may hide more or less often than the model assumes. The gaps are imputed again with its
    odds shifted, to show which conclusions hold."""
    shifts: tuple[Annotated[float, Field(ge=0.001, le=1000)], ...] = Field(
        default=(1 / 64, 1 / 16, 0.25, 0.5, 2, 4, 16, 64), min_length=1, max_length=50
    )
    """For `sensitivity`: the factors by which the state's odds are multiplied in each missing period."""
    mids: bool = False
    """Also write the table `mids`, in the layout that R's mice::as.mids reads."""
    cores: int | None = Field(default=None, ge=1)
    """The number of cores to use; all unless set. The result does not depend on this."""

    @field_validator("covariates", "time_covariates", "forbidden", "absorbing", "ordinary", mode="before")
    @classmethod
    def _as_labels(cls, given: Any) -> Any:
        """A list may be written "a,b", and a state as a number."""
        if isinstance(given, str | int):
            given = str(given).split(",")
        if isinstance(given, list | tuple):
            return tuple(dict.fromkeys(label for item in given if (label := str(item).strip())))
        return given

    @field_validator("shifts", mode="before")
    @classmethod
    def _as_factors(cls, given: Any) -> Any:
        return str(given).split(",") if isinstance(given, str | int | float) else given

    @field_validator("padding", "sensitivity", mode="before")
    @classmethod
    def _as_label(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("clusters", mode="before")
    @classmethod
    def _as_count(cls, given: Any) -> Any:
        if given is None or given == "auto":
            return given
        if not str(given).isdecimal() or not 2 <= int(given) <= 50:
            raise ValueError('it should be a number from 2 to 50, or "auto"')
        return int(given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.past == self.future == 0:
            raise ValueError("`past` and `future` cannot both be 0")
        if sum(map(bool, [self.columns, self.sequence, self.period or self.state or self.begin or self.end])) > 1:
            raise ValueError(
                "`columns` is for wide form, `sequence` for sequences in one cell, and `period`, `state`, `begin` and "
                "`end` for long form or spells: give only one kind"
            )
        for state in set(self.ordinary) & set(self.absorbing):
            raise ValueError(f"'{state}' cannot be both `ordinary` and `absorbing`")
        for name in SEMI_MARKOV_ONLY:
            if getattr(self, name) and self.method != "semi-markov":
                raise ValueError(f"method '{self.method}' cannot take `{name}`; 'semi-markov' can")
        for name in ("formula", "sensitivity"):
            if getattr(self, name) and self.imputations < 2:
                raise ValueError(f"pooling a `{name}` needs `imputations` of at least 2")
        return self

    @property
    def builds_typology(self) -> bool:
        return self.clusters is not None or self.formula is not None or self.clustering == "consensus"
