"""Stage files that never change, vintages that list them, and the DuckDB warehouse built from the latest."""

from imputation_pipeline.storage.caution import cautions, stored_cautions
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.draft import Draft
from imputation_pipeline.storage.opening import open_warehouse
from imputation_pipeline.storage.store import Conflict, Store
from imputation_pipeline.storage.vintage import FORMAT, WHOLE, Alert, Change, Part, Provenance, Table, Vintage
from imputation_pipeline.storage.warehouse import quoted, stored_settings, stored_tables

__all__ = [
    "FORMAT",
    "WHOLE",
    "Alert",
    "Change",
    "Conflict",
    "Damaged",
    "Draft",
    "Part",
    "Provenance",
    "Store",
    "Table",
    "Vintage",
    "cautions",
    "open_warehouse",
    "quoted",
    "stored_cautions",
    "stored_settings",
    "stored_tables",
]
