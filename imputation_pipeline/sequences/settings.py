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
    """Number of completed copies of the data."""
    id: str | None = None
    """The column that names each unit; by default one called id."""
    columns: str | None = None
    """Wide form: the period columns, as "FIRST:LAST"; by default every column but the id."""
    period: str | None = None
    """Long form: the column that holds the period."""
    state: str | None = None
    """Long form and spells: the column that holds the state."""
    begin: str | None = None
    """Spells: the column that holds a spell's first period."""
    end: str | None = None
    """Spells: the column that holds a spell's last period."""
    sequence: str | None = None
    """The column that holds each unit's whole sequence, written as A-A-*-B."""
    order: Literal["columns", "names"] | None = None
    """Wide form: what gives the order of time; by default the columns, unless their names plainly say otherwise."""
    ordinary: tuple[str, ...] = ()
    """States to take as they stand, though they look like the mark of a gap or like an absorbing state."""
    unlisted: Literal["gap", "padding"] = "gap"
    """Long form and spells: what the periods before a unit's first row and after its last are."""
    padding: str | None = Field(default=None, min_length=1)
    """The mark of periods before a sequence starts or after it ends, such as "%". They are not imputed."""
    covariates: tuple[str, ...] = ()
    """Columns with one value per unit that help to predict its states."""
    time_covariates: tuple[str, ...] = ()
    """Covariates with a value per period: a "FIRST:LAST" block each, or in long form a column each."""
    weight: str | None = None
    """semi-markov: the column of sampling weights."""
    forbidden: tuple[str, ...] = ()
    """semi-markov: transitions that no draw may make, such as "married->single"."""
    absorbing: tuple[str, ...] = ()
    """semi-markov: states that no draw may leave."""
    past: int = Field(default=1, ge=0, le=100)
    """MICT: states before a gap that predict it. Also decides the types in the gap table."""
    future: int = Field(default=1, ge=0, le=100)
    """MICT: states after a gap that predict it. Also decides the types in the gap table."""
    terminal_past: int = Field(default=1, ge=0, le=100)
    """MICT: states before a terminal gap that predict it. With 0, every method leaves terminal gaps empty."""
    initial_future: int = Field(default=1, ge=0, le=100)
    """MICT: states after an initial gap that predict it. With 0, every method leaves initial gaps empty."""
    radius: int = Field(default=0, ge=0)
    """mict-timing: periods on either side of a cell that also train its model."""
    model: Literal["multinomial", "forest"] = "multinomial"
    """MICT: a multinomial logit or a random forest."""
    trees: int = Field(default=10, ge=1, le=1000)
    """MICT: trees in each forest."""
    past_distribution: bool = False
    """MICT: also predict from each state's share of all earlier periods."""
    future_distribution: bool = False
    """MICT: also predict from each state's share of all later periods."""
    use_imputed: bool = True
    """MICT: predict from the states imputed so far, as well as from the reported ones."""
    clusters: int | Literal["auto"] | None = None
    """Build a typology with this many clusters; "auto" takes the number with the best silhouette."""
    clustering: Literal["stacked", "consensus"] = "stacked"
    """Typology: cluster all imputations together, or each on its own and then find their consensus."""
    most_clusters: int = Field(default=15, ge=2, le=50)
    """Typology: quality is measured for 2 clusters up to this many."""
    distance: Distance = "hamming"
    """Typology: "hamming", or "om" for optimal matching."""
    indel_cost: float = Field(default=1, ge=0.01, le=100)
    """Optimal matching: cost of inserting or deleting a state, to two decimals."""
    substitution_cost: float = Field(default=2, ge=0.01, le=100)
    """Optimal matching: cost of replacing a state, to two decimals."""
    formula: str | None = None
    """The regression to pool: "sex + age" explains each cluster, "income ~ cluster + sex" uses the clusters."""
    sensitivity: str | None = None
    """A state whose odds are shifted in the gaps, to see which conclusions hold if it is missing not at random."""
    shifts: tuple[Annotated[float, Field(ge=0.001, le=1000)], ...] = Field(
        default=(1 / 64, 1 / 16, 0.25, 0.5, 2, 4, 16, 64), min_length=1, max_length=50
    )
    """Sensitivity: the factors by which the state's odds are multiplied in each missing period."""
    mids: bool = False
    """Also write the table `mids`, in the layout that R's mice::as.mids reads."""
    cores: int | None = Field(default=None, ge=1)
    """Cores to work on; by default all. The result does not depend on it."""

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
