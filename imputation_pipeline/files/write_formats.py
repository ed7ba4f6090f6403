"""A table as CSV, Parquet or a workbook. Numbers keep every digit, days have no time, and text is never a formula."""

import datetime
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.labels import FORMULA, label

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_FIRST_SHEET_MONTH = (1900, 3)
"""Excel has no dates before 1900, and counts a 29 February in that year. Earlier dates are written as text."""
_BATCH_CELLS = 2_000_000
_SAMPLED_CELLS = 20_000


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-8, commas and decimal points, with quotation marks only where they are needed."""
    names = _csv_text(pa.array([str(name) for name in frame.columns], pa.large_string()))
    step = max(_BATCH_CELLS // max(frame.shape[1], 1), 1)
    columns = [_arrow(cells) for _, cells in frame.items()]
    comma, line_end, nothing = (pa.scalar(text, pa.large_string()) for text in (",", "\n", ""))
    with path.open("wb") as file:
        file.write(",".join(names.to_pylist()).encode() + b"\n")
        for start in range(0, len(frame) if columns else 0, step):
            empty = '""' if len(columns) == 1 else ""  # a blank line would not count as a row
            fields = [_csv_fields(cells.slice(start, step)).fill_null(empty) for cells in columns]
            fields[-1] = pc.binary_join_element_wise(fields[-1], line_end, nothing)
            lines = pc.binary_join_element_wise(*fields, comma)
            file.write(pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), nothing)[0].as_buffer())


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    mixed = {name: cells.map(label, na_action="ignore") for name, cells in frame.items() if _is_mixed(cells)}
    frame = frame.copy(deep=False)
    for name, cells in mixed.items():
        frame[name] = cells
    frame = frame.rename(columns=str)
    # Codes for values that seldom repeat, and the range of any column but a date, would double the time for no use.
    coded = [name for name, cells in frame.items() if cells.dtype.kind != "f" or _repeats_often(cells)]
    dates = [name for name, cells in frame.items() if cells.dtype.kind == "M"]
    frame.to_parquet(path, index=False, use_dictionary=coded, write_statistics=dates)


def write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    columns = [_sheet_cells(_arrow(cells), str(name), path) for name, cells in frame.items()]
    options = {"constant_memory": True, "tmpdir": path.parent, "nan_inf_to_errors": True, "remove_timezone": True}
    with xlsxwriter.Workbook(path, options) as book:
        book.use_zip64()  # which only a sheet of over 2 GiB then gets
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # the same table gives the same bytes
        sheet = book.add_worksheet()
        day, moment = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))

        def write_date(row: int, column: int, date: datetime.date) -> int:
            if (date.year, date.month) < _FIRST_SHEET_MONTH:
                return int(sheet.write_string(row, column, str(date)))
            return int(sheet.write_datetime(row, column, date, moment if isinstance(date, datetime.datetime) else day))

        writers: dict[type, Callable[..., int]] = {
            str: sheet.write_string,
            bool: sheet.write_boolean,
            datetime.date: write_date,
            datetime.datetime: write_date,
        }
        sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for position, name in enumerate(frame.columns):
            sheet.set_column(position, position, min(max(len(str(name)) + 2, 12), 40))
            sheet.write_string(0, position, str(name), bold)
        for start in range(0, len(frame), 10_000):
            batch = zip(*(cells.slice(start, 10_000).to_pylist() for cells in columns), strict=True)
            for row, cells in enumerate(batch, start + 1):
                for position, cell in enumerate(cells):
                    if cell is not None:
                        writers.get(type(cell), sheet.write_number)(row, position, cell)


WRITERS = {"csv": write_csv, "parquet": write_parquet, "xlsx": write_xlsx}


def check_fits_sheet(rows: int, columns: int, path: Path) -> None:
    if rows >= SHEET_ROWS or columns > SHEET_COLUMNS:
        size = f"{rows:,} rows" if rows >= SHEET_ROWS else f"{columns:,} columns"
        raise InputError(
            f"{size} do not fit on an Excel sheet, which holds "
            f"{SHEET_ROWS - 1:,} rows below its header and {SHEET_COLUMNS:,} columns",
            file=path,
            remedy="Write CSV or Parquet instead (--format).",
        )


def _repeats_often(cells: pd.Series) -> bool:
    sample = cells.iloc[:: 1 + len(cells) // _SAMPLED_CELLS]
    return bool(2 * sample.nunique() < sample.count())


def _is_mixed(cells: pd.Series) -> bool:
    return cells.dtype == object and pd.api.types.infer_dtype(cells) in ("mixed", "mixed-integer")


def _arrow(cells: pd.Series) -> pa.Array:
    """One array, in which times that are all midnight are days."""
    if _is_mixed(cells) or isinstance(cells.dtype, pd.PeriodDtype | pd.IntervalDtype) or cells.dtype.kind == "m":
        cells = cells.map(label, na_action="ignore").astype("str")
    values = pa.array(cells, from_pandas=True)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        return pa.DictionaryArray.from_arrays(values.indices, _arrow(cells.cat.categories.to_series()))
    if pa.types.is_timestamp(values.type) and values.type.tz is None:
        days = values.cast(pa.date32())
        return days if days.cast(values.type).equals(values) else values
    return values


def _is_text(values: pa.Array) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def _csv_fields(values: pa.Array) -> pa.Array:
    if _is_text(values) or pa.types.is_date(values.type):
        values = values.dictionary_encode()
    if pa.types.is_dictionary(values.type):
        names = values.dictionary.cast(pa.large_string())
        return (_csv_text(names) if _is_text(values.dictionary) else names).take(values.indices)
    if pa.types.is_boolean(values.type):
        values = pc.if_else(values, "True", "False")
    elif pa.types.is_floating(values.type):
        return _csv_floats(values)
    return values.cast(pa.large_string())


def _csv_floats(values: pa.Array) -> pa.Array:
    """The shortest digits that read back as the same float of its width. Whole numbers have no point or exponent."""
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 1e15))
    if not whole.false_count:
        return values.cast(pa.int64(), safe=False).cast(pa.large_string())
    text = values.cast(pa.large_string())
    large = pc.and_(whole, pc.greater_equal(pc.abs(values), 1e9))
    if large.true_count:
        text = pc.if_else(large, pc.if_else(large, values, None).cast(pa.int64(), safe=False).cast(text.type), text)
    return text


def _csv_text(text: pa.Array) -> pa.Array:
    apostrophe, quote, nothing = (pa.scalar(sign, text.type) for sign in ("'", '"', ""))
    formula = pc.match_substring_regex(text, f"(?s)^{FORMULA}")
    if formula.true_count:
        text = pc.if_else(formula, pc.binary_join_element_wise(apostrophe, text, nothing), text)
    special = pc.match_substring_regex(text, r'[",;\t\r\n]')  # some spreadsheets split at semicolons and tabs too
    if special.true_count:
        quoted = pc.binary_join_element_wise(quote, pc.replace_substring(text, '"', '""'), quote, nothing)
        text = pc.if_else(special, quoted, text)
    return text


def _sheet_cells(values: pa.Array, name: str, path: Path) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_float32(values.type):
        return values.cast(pa.string()).cast(pa.float64())
    if pa.types.is_timestamp(values.type):
        return values.cast(pa.timestamp("us", values.type.tz), safe=False)
    if pa.types.is_integer(values.type) and (pc.max(pc.abs(values)).as_py() or 0) >= 10**15:
        return values.cast(pa.string())  # a sheet keeps 15 digits of a number
    if _is_text(values) and (pc.max(pc.utf8_length(values)).as_py() or 0) > CELL_CHARACTERS:
        raise InputError(
            f"a text is longer than the {CELL_CHARACTERS:,} characters that an Excel cell holds",
            file=path.name,
            column=name,
            remedy="Write CSV or Parquet instead (--format).",
        )
    return values
