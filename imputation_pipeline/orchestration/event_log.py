"""Dagster's SQLite event log, with its connection kept open. Projects name this class in their `dagster.yaml`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy

from imputation_pipeline.orchestration.internals import QuickAssetEvents, SqlPollingEventWatcher

SECONDS_TO_WAIT = 60


class EventLog(QuickAssetEvents):
    """The stock class connects, compiles its SQL and syncs the disk for each event, and a backfill has thousands."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engine: sqlalchemy.Engine | None = None
        self._watcher: SqlPollingEventWatcher | None = None
        self._tables: set[str] = set()
        super().__init__(base_dir, inst_data)
        self._init_db()  # finishes the layout if a first run was killed in the middle of it

    @contextmanager
    def _connect(self) -> Iterator[sqlalchemy.Connection]:
        if self._engine is None:
            options = {"timeout": SECONDS_TO_WAIT, "check_same_thread": False}
            self._engine = sqlalchemy.create_engine(self._conn_string, connect_args=options, max_overflow=-1)
            sqlalchemy.event.listen(self._engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous=NORMAL"))
        with self._engine.begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        """Asked before each look at the partitions. A table that is there stays."""
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def watch(self, run_id: str, cursor: str | None, callback: Any) -> None:
        """The stock class watches the database file, which stays untouched while a connection is open."""
        self._watcher = self._watcher or SqlPollingEventWatcher(self)
        self._watcher.watch_run(run_id, cursor, callback)

    def end_watch(self, run_id: str, handler: Any) -> None:
        if self._watcher:
            self._watcher.unwatch_run(run_id, handler)

    def dispose(self) -> None:
        if self._watcher:
            self._watcher.close()
            self._watcher = None
        if self._engine:
            self._engine.dispose()
