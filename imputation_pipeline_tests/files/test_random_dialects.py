"""Any table in any dialect comes back as it was, or is refused as ambiguous and comes back under the setting."""

import datetime

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, read_table
from imputation_pipeline.settings import Reading
from imputation_pipeline_tests.files.dialects import Dialect

KINDS = {"unit_id": "code", "day": "date", "nights": "integer", "price": "number", "place_name": "text"}
TYPES = {"unit_id": "str", "day": "datetime64[s]", "nights": "Int64", "price": "float64", "place_name": "str"}
DATES = [
    "{0:%Y-%m-%d}",
    "{0:%Y-%m-%d} 00:00:00",
    "{0:%d/%m/%Y}",
    "{0.month}/{0.day}/{0.year}",
    "{0.day}.{0.month}.{0.year}",
    "{0.day} {0:%b %Y}",
]

rows = st.tuples(
    st.sampled_from(["007", "NA", "12", "H-1", "12345678901234567890"]),
    st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    st.none() | st.integers(-5000, 5_000_000),
    st.none() | st.builds(lambda units, places: units / 10**places, st.integers(-(10**7), 10**7), st.integers(0, 4)),
    st.none() | st.builds("Sol{}y".format, st.text("aöé ,;\t|\"'€", max_size=3)),
)


@st.composite
def dialects(draw):
    decimal, thousands = draw(st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")]))
    separator = draw(st.sampled_from(",;\t"))
    switches = ("quote_all", "padded", "shouting", "title", "margins", "totals")
    return Dialect(
        separator=separator,
        encoding=draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        line_end=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        decimal=decimal,
        thousands="" if (separator, thousands) == (",", ".") else thousands,  # between commas, 1.234 is about one
        date=draw(st.sampled_from(DATES)),
        missing=draw(st.sampled_from(["", "NA", "n/a", "..", "NULL"])),
        workbook=draw(st.integers(0, 7)) == 7,
        **{name: draw(st.booleans()) for name in switches},
    )


@settings(max_examples=200)
@given(st.lists(rows, min_size=2, max_size=8), dialects())
def test_random_tables_in_random_dialects(tmp_path, records, dialect):
    clean = pd.DataFrame(records, columns=list(KINDS)).astype(TYPES)
    path = dialect.save(clean, tmp_path / "table")
    columns = [Column(name, kind, required=True) for name, kind in KINDS.items()]
    try:
        table = read_table(path, columns)
    except InputError as error:
        assert "is ambiguous" in error.cause
        order = "mdy" if dialect.date.startswith("{0.month}") else "dmy"
        table = read_table(path, columns, Reading(decimal=dialect.decimal, date_order=order))
    pd.testing.assert_frame_equal(table.strict().reset_index(drop=True), clean, check_exact=True)
