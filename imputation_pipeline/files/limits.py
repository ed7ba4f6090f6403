"""What an input may not exceed. Each limit is far above a country's returns, and is checked before the work is done."""

from imputation_pipeline.errors import InputError

FILE_BYTES = 4_000_000_000
UNPACKED_BYTES = 4_000_000_000
PACKING_RATIO = 300
"""Tables pack some 5 to 50 times. The ratio is held against archives that unpack to over `SMALL_BYTES`."""
SMALL_BYTES = 50_000_000
ARCHIVE_MEMBERS = 100_000
COLUMNS = 20_000
CELLS = 500_000_000
SHEET_CELLS = 50_000_000
SPARSE_CELLS = 1_000_000
"""A sheet that spans more than this is refused if under a fiftieth of it is filled."""
XML_BYTES = 20_000_000
XML_DEPTH = 20


def check_size(size: int, file: object, most: int | None = None) -> None:
    most = most or FILE_BYTES
    if size > most:
        raise InputError(
            f"is larger than the limit of {most / 1e6:,.0f} MB",
            file=file,
            remedy="Check that it is the right file, or split it.",
        )


def check_unpacked(unpacked: int, packed: int, members: int, file: object) -> None:
    if members > ARCHIVE_MEMBERS:
        cause = f"holds more files than the limit of {ARCHIVE_MEMBERS:,}"
    elif unpacked > UNPACKED_BYTES:
        cause = f"unpacks to more than the limit of {UNPACKED_BYTES / 1e6:,.0f} MB"
    elif unpacked > max(SMALL_BYTES, PACKING_RATIO * packed):
        cause = f"unpacks to more than the limit of {PACKING_RATIO} times its size"
    else:
        return
    raise InputError(cause, file=file, remedy="If you trust it, take out the tables that are needed and give those.")


def check_table(rows: int, columns: int, file: object, most: int | None = None) -> None:
    most = most or CELLS
    if columns > COLUMNS or rows * columns > most:
        raise InputError(
            f"spans {rows:,} rows and {columns:,} columns, past the limit of {COLUMNS:,} columns or {most:,} cells",
            file=file,
            remedy="Delete stray cells far from the table, or split the file.",
        )


def check_sheet(rows: int, columns: int, filled: int, farthest: tuple[int, int], file: object) -> None:
    """`farthest` is the row and column, from 1, of the cell that stretches the sheet most."""
    if rows * columns > max(SPARSE_CELLS, 50 * filled):
        row, column = farthest
        raise InputError(
            f"reaches as far as cell {_letters(column)}{row}, and so spans {rows:,} rows and {columns:,} columns that "
            "are nearly all empty",
            file=file,
            remedy="Look for a stray cell there, and clear it.",
        )
    check_table(rows, columns, file, SHEET_CELLS)


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""
