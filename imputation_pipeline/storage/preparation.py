"""The next warehouse, built in a thread while a run's steps work, so that publishing has little left to load."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from imputation_pipeline import atomic
from imputation_pipeline.storage import checksums, loading
from imputation_pipeline.storage.draft import Draft
from imputation_pipeline.storage.outputs import Outputs, Started
from imputation_pipeline.storage.vintage import Change, Vintage

ROWS_WORTH_LOADING = 200_000
"""Smaller changes wait for the next large one, or for the end, since opening the file takes longer than they do."""


class Preparation:
    """A context for one run. If it fails, publishing builds the warehouse itself, and reports any fault that recurs."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._outputs = draft, Outputs(draft.store)
        self._path = draft.folder / "warehouse" / self._outputs.path.name
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        self._held = self._thread.submit(self._copy)
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)
        shutil.rmtree(self._path.parent, ignore_errors=True)

    def follow(self, change: Change) -> None:
        """Load what the run has made so far, if the step that has just finished made much."""
        if sum(table.rows for table in change.tables.values()) >= ROWS_WORTH_LOADING:
            earlier, wanted = self._held, self._draft.state()
            self._held = self._thread.submit(lambda: self._update(earlier.result(), wanted))

    def finished(self) -> Started | None:
        """Wait for the thread. None if any of its work failed."""
        return None if self._held.exception() else Started(self._path, self._held.result())

    def _copy(self) -> Vintage:
        """Start from the present warehouse, unless it is not the very file that the seal describes."""
        shutil.rmtree(self._path.parent, ignore_errors=True)  # a resumed run may find what a killed one left
        self._path.parent.mkdir()
        seal = self._outputs.seal()
        if seal.checksum and self._outputs.path.exists():
            copy = shutil.copyfile(self._outputs.path, self._path.with_suffix(".copy"))
            if checksums.of_file(copy) == seal.checksum:
                atomic.move(copy, self._path)
                return self._draft.store.vintage(seal.vintage)
            copy.unlink()
        return Vintage()

    def _update(self, held: Vintage, wanted: Vintage) -> Vintage:
        loading.update(self._path, held, wanted, self._draft.file)
        return wanted
