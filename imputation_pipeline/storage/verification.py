"""Checking the whole store, the warehouse and the reports. Nothing here changes them."""

import os
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.storage import checksums, loading, warehouse
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.store import Store
from imputation_pipeline.storage.vintage import Vintage, domain_of

RESTORE = "Restore it from a backup."
REPAIR = "`impute verify --repair` makes it anew from the store."


@dataclass(frozen=True)
class Findings:
    vintages: int
    files: int
    faults: list[InputError]


def verify(store: Store) -> Findings:
    vintages, faults = _readable_vintages(store)
    users = defaultdict(list)
    for vintage in vintages:
        for name in vintage.files():
            users[name].append(vintage)
    names = sorted({*users, *(path.name for path in store.folder.glob("files/[!.]*"))})
    latest = store.latest_number()
    for name in progress.track(names, "Checking files"):
        if fault := checksums.fault(store.file(name)):
            faults.append(_about_file(store.file(name), fault, users[name], latest))
    with store.locked() if os.access(store.folder, os.W_OK) else nullcontext():  # no run is halfway through publishing
        faults += _faults_of_outputs(store)
    return Findings(len(vintages), len(names), faults)


def _readable_vintages(store: Store) -> tuple[list[Vintage], list[InputError]]:
    vintages, faults = [], []
    for number in range(1, store.latest_number() + 1):
        try:
            vintages.append(store.vintage(number))
        except Damaged as error:
            faults.append(InputError(error.cause, file=error.file, remedy=RESTORE))
    return vintages, faults


def _about_file(path: Path, fault: str, users: list[Vintage], latest: int) -> InputError:
    if not users:
        return InputError(fault, file=path, remedy="No readable vintage uses it.")
    first, last = users[0], users[-1]
    which = f"vintage {last.number}" if first is last else f"vintages {first.number} to {last.number}"
    cause = f"{fault}. It holds {last.describe_file(path.name)} in {which}"
    places = last.places_of(path.name)
    if last.number != latest or not places:
        return InputError(cause, file=path, remedy=RESTORE)
    table, part = places[0]
    domain = domain_of(table)
    unfreeze = f"`impute freeze {part} --undo` and " if part in last.frozen.get(domain, {}) else ""
    again = f"Without one, {unfreeze}`impute run --select {domain}` will make the table again from the present input."
    return InputError(cause, file=path, remedy=f"{RESTORE} {again}")


def _faults_of_outputs(store: Store) -> list[InputError]:
    try:
        store.require_whole()
        latest = store.vintage()
    except Damaged:
        return []  # it has been named, and there is nothing to compare the outputs with
    except InputError as error:
        return [error]
    reports = store.outputs.reports_that_differ(latest)
    faults = {path: "was altered" if path.exists() else "is missing" for path in reports}
    if latest.number and (fault := _fault_of_warehouse(store, latest)):
        faults[store.project.warehouse] = fault
    return [InputError(fault, file=path, remedy=REPAIR) for path, fault in faults.items()]


def _fault_of_warehouse(store: Store, latest: Vintage) -> str | None:
    path = store.project.warehouse
    if not path.exists():
        return "is missing"
    if store.outputs.sealed_vintage() == latest.number:
        return None
    held = warehouse.vintage_in(path)
    if held is None:
        return "cannot be read"
    if held.number != latest.number:
        return f"holds vintage {held.number}, but the latest is {latest.number}"
    try:
        with warehouse.reading(path) as connection:
            altered = loading.altered_tables(connection, latest, store.file)
    except Damaged:
        return "could not be compared with the store, which is damaged"
    return f"was altered after it was published, in {', '.join(altered)}" if altered else None
