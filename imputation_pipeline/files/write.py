"""Write tables and pages so that a failure leaves earlier output as it was."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from imputation_pipeline.errors import InputError

FORMATS = ("csv", "parquet", "xlsx")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write one table in the format that the file's ending names."""
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif path.suffix == ".xlsx":
        options = {"strings_to_formulas": False, "strings_to_urls": False}
        frame.to_excel(path, index=False, engine="xlsxwriter", engine_kwargs={"options": options})
    else:
        raise InputError("unknown output format", file=path, remedy=f"End the name in one of {', '.join(FORMATS)}.")


def write_outputs(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    format: str = "csv",
    pages: Mapping[str, str] | None = None,
    outdated: Iterable[str] = (),
) -> list[Path]:
    """Write all files aside, then move them in. Tables named in `outdated` that this run did not make are removed."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as aside:
        for name, frame in tables.items():
            write_table(frame, Path(aside, f"{name}.{format}"))
        for name, html in (pages or {}).items():
            Path(aside, name).write_text(html, encoding="utf-8")
        written = [path.replace(folder / path.name) for path in sorted(Path(aside).iterdir())]
    for name in set(outdated) - set(tables):
        (folder / f"{name}.{format}").unlink(missing_ok=True)
    return written
