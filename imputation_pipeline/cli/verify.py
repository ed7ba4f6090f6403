"""`impute verify`: check every stored file against its checksum."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.pipeline_options import ProjectFolder
from imputation_pipeline.cli.terminal import showing_progress
from imputation_pipeline.errors import InputError


def command(
    folder: ProjectFolder = Path(),
    repair: Annotated[
        bool,
        typer.Option(
            "--repair",
            help="First make the warehouse and the reports anew from the store, if they were changed or deleted. "
            "Tables that you added to the warehouse are lost.",
        ),
    ] = False,
) -> None:
    """Check that no stored file is damaged, and that the warehouse and the reports match the latest vintage."""
    from imputation_pipeline.project import Project
    from imputation_pipeline.storage import Store
    from imputation_pipeline.storage.verification import verify

    store = Store(Project.at(folder))
    if repair:
        store.restore_outputs()
    with showing_progress():
        found = verify(store)
    if found.faults:
        count = "1 fault" if len(found.faults) == 1 else f"{len(found.faults):,} faults"
        lines = [str(fault).removeprefix(str(store.project.root / "_")[:-1]) for fault in found.faults]
        raise InputError("\n  ".join([f"found {count} in {store.project.root}", *lines]))
    if not found.vintages:
        print("Nothing has been published yet, so there is nothing to check.")
        return
    vintages = "1 vintage" if found.vintages == 1 else f"{found.vintages:,} vintages"
    print(f"The store is whole: {vintages} and {found.files:,} files were checked.")
    print(f"The warehouse and the reports hold vintage {store.latest_number()}.")
