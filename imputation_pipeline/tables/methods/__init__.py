"""The methods. Each is fitted as `Method(table, settings)` and then fills rows with `.fill(values, context)`."""

from imputation_pipeline.stats.threads import one_thread
from imputation_pipeline.tables.methods.auto import Auto
from imputation_pipeline.tables.methods.base import Coded, Filled, Floats, Imputer
from imputation_pipeline.tables.methods.chained import Chained
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.em import Em
from imputation_pipeline.tables.methods.mean import Mean
from imputation_pipeline.tables.methods.regression import Regression
from imputation_pipeline.tables.methods.rv import Rv
from imputation_pipeline.tables.settings import Method, Settings

METHODS: dict[Method, type[Imputer]] = {
    "auto": Auto,
    "chained": Chained,
    "em": Em,
    "rv": Rv,
    "regression": Regression,
    "mean": Mean,
}


def fit(table: Coded, settings: Settings) -> Imputer:
    """The chosen method, fitted."""
    with one_thread():
        return METHODS[settings.method](table, settings)


def fill(imputer: Imputer, values: Floats, context: Context) -> Filled:
    """Rows in the layout of the fitted table, with their gaps filled."""
    with one_thread():
        return imputer.fill(values, context)
