"""A release as an SDMX-CSV 2.0 data message."""

import pandas as pd

from imputation_pipeline.hotels.questions.database import CONFIDENTIAL, FINAL, PROVISIONAL
from imputation_pipeline.hotels.release.edition import Edition
from imputation_pipeline.hotels.release.standing import CHANGES, KEY

DATAFLOW = "HOTEL_OCCUPANCY(1.0)"
OBS_STATUS = {FINAL: "A", PROVISIONAL: "P", CONFIDENTIAL: "Q"}
"""From SDMX's code list of observation statuses: normal, provisional, and missing because suppressed."""


def sdmx_table(edition: Edition) -> pd.DataFrame:
    """The dimensions, the observation and its attributes. OBS_PREVIOUS is the value that this edition revises."""
    rows = edition.rows.merge(edition.revisions[[*KEY, "earlier"]], how="left")
    indicators = rows.indicator.map(edition.indicators.get)
    columns = {
        "STRUCTURE": "dataflow",
        "STRUCTURE_ID": f"{edition.settings.agency}:{DATAFLOW}",
        "ACTION": "I",
        "FREQ": "M",
        **{name.upper(): rows[name] for name in ("period", "breakdown", "group", "indicator")},
        "TIME_PERIOD": rows.month,
        "OBS_VALUE": rows.value,
        "UNIT_MEASURE": [one.unit for one in indicators],
        "OBS_STATUS": rows.status.map(OBS_STATUS),
        "CONF_STATUS": (rows.status == CONFIDENTIAL).map({True: "C", False: "F"}),
        **{name.upper(): rows[name] for name in ("low", "high", *CHANGES)},
        "CHANGE_UNIT": [one.change_unit for one in indicators],
        "OBS_PREVIOUS": rows.earlier,
        "COMMENT_OBS": rows.note,
    }
    return pd.DataFrame(columns)
