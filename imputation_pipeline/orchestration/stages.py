"""Carry out a stage: load its tables, call its function, check what comes back and keep it in the run's draft."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline import __version__, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import sources
from imputation_pipeline.orchestration.domain import GATHERED, REPORT, Domain, Stage, Step, Tables
from imputation_pipeline.storage import WHOLE, Change, Part, Provenance, Table, parquet
from imputation_pipeline.storage.vintage import Column

INPUT_FILES = str(sources.INPUT_FILES.name)


class Piece(NamedTuple):
    key: str
    rows: int
    content: bytes


def load(domain: Domain[Any], stage: Stage, step: Step[Any]) -> list[pd.DataFrame | None]:
    """The tables that a stage's function takes."""
    frames = []
    for name in stage.inputs:
        maker = domain.maker(name)
        frame = step.required(name) if maker and name not in maker.optional else step.stored(name)
        frames.append(schemas.empty(domain.gathered[name]) if frame is None and not maker else frame)
    return frames


def call(domain: Domain[Any], stage: Stage, step: Step[Any], inputs: Sequence[pd.DataFrame | None]) -> Tables:
    """The stage's frames by name. The first stage reads the files, so their checksums are taken around it."""
    if stage is not domain.stages[0]:
        return _by_name(stage, stage.function(step, *inputs))
    before = sources.listing(step.project, domain.name)
    files = sources.checksums(step.project, domain.name)
    tables = _by_name(stage, stage.function(step, *inputs))
    if sources.listing(step.project, domain.name) != before:
        raise InputError("changed while it was being read", file=step.folder, remedy="Run again once it is complete.")
    return {**tables, INPUT_FILES: files}


def joined(shares: Sequence[Tables]) -> Tables:
    """The frames of several workers as one each. What all of them say alike in `notes` or `rejected` stands once."""
    tables = {}
    for name in {name: None for share in shares for name in share}:
        frames = [frame for share in shares if (frame := share.get(name)) is not None]
        if frames:
            table = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
            alike = name in GATHERED or name == INPUT_FILES
            tables[name] = table.drop_duplicates(ignore_index=True) if alike and len(frames) > 1 else table
    return tables


def made(stage: Stage, step: Step[Any], tables: Tables) -> dict[str, pd.DataFrame]:
    """The frames that are there, once it is clear that they are the ones declared."""
    frames = {name: frame for name, frame in tables.items() if frame is not None}
    for name, frame in frames.items():
        if name not in stage.schemas and name != INPUT_FILES and (name not in GATHERED or len(frame)):
            raise TypeError(f"stage '{stage.name}' returned the table '{name}', which it does not declare")
    for name in set(stage.assets) - {*frames, *stage.optional, *(() if step.months else stage.monthly)}:
        raise TypeError(f"stage '{stage.name}' did not return the table '{name}', which is not optional")
    return {name: frame for name, frame in frames.items() if name not in GATHERED or len(frame)}


def keep(domain: Domain[Any], stage: Stage, step: Step[Any], frames: Mapping[str, pd.DataFrame]) -> Change:
    """Write checked frames as stage files. Parts of the stage's earlier runs that they replace are removed."""
    tables, removed = {}, {}
    pieces: Iterable[Piece]
    listed = step.draft.put(parquet.encoded(frames[INPUT_FILES]), ".parquet") if INPUT_FILES in frames else None
    provenance = _provenance(step, listed)
    for name, schema in (stage.schemas | ({INPUT_FILES: sources.INPUT_FILES} if listed else {})).items():
        full, frame = f"{domain.name}.{name}", frames.get(name)
        if name in GATHERED:
            removed[full] = [_stage_key(domain, stage)]
            pieces = [] if frame is None else [_whole(_with_short_paths(frame, step), _stage_key(domain, stage))]
        elif name in stage.monthly:
            removed[full] = step.months + step.dropped_months
            pieces = [] if frame is None else _by_month(frame, stage.monthly[name], step.months)
        else:
            removed[full], pieces = [WHOLE], [] if frame is None else [_whole(frame)]
        tables[full] = _table(step, schema, pieces, provenance)
    return Change(tables=tables, removed=removed, provenance={provenance.key: provenance}, alerts=step.alerts)


def keep_report(step: Step[Any], html: str) -> Change:
    provenance = _provenance(step)
    page = Part(file=step.draft.put(html.encode(), ".html"), rows=0, provenance=provenance.key)
    tables = {f"{step.domain}.{REPORT}": Table(parts={WHOLE: page})}
    return Change(tables=tables, provenance={provenance.key: provenance})


def keep_gathered(domain: Domain[Any], step: Step[Any]) -> Change:
    """Make sure that `rejected` and `notes` exist, even if empty, and hold nothing of stages that are gone."""
    state, provenance, tables, removed = step.draft.state(), _provenance(step), {}, {}
    for name, schema in domain.gathered.items():
        full = f"{domain.name}.{name}"
        known = {_stage_key(domain, stage) for stage in domain.stages if name in stage.schemas}
        removed[full] = [key for key in state.parts(full) if key not in known]
        tables[full] = _table(step, schema, [_whole(schemas.empty(schema), "00")], provenance)
    return Change(tables=tables, removed=removed, provenance={provenance.key: provenance})


def _by_name(stage: Stage, returned: Any) -> Tables:
    if isinstance(returned, Mapping):
        return returned
    if len(stage.assets) > 1 or not (returned is None or isinstance(returned, pd.DataFrame)):
        raise TypeError(f"stage '{stage.name}' must return its tables by name")
    return {stage.assets[0]: returned}


def _provenance(step: Step[Any], inputs: str | None = None) -> Provenance:
    listed = step.draft.state().parts(f"{step.domain}.{INPUT_FILES}")
    return Provenance(
        version=__version__,
        code=sources.code_version(step.domain),
        settings=step.settings.model_dump(mode="json"),
        inputs=inputs or (listed[WHOLE].file if listed else None),
    )


def _table(step: Step[Any], schema: schemas.Schema, pieces: Iterable[Piece], provenance: Provenance) -> Table:
    columns = {
        str(name): Column(type=(column.metadata or {}).get("type", ""), description=column.description or "")
        for name, column in schema.columns.items()
    }
    parts = {
        key: Part(
            file=step.draft.put(content, ".parquet"), rows=rows, provenance=provenance.key, basis=step.bases.get(key)
        )
        for key, rows, content in pieces
    }
    return Table(description=schema.description or "", columns=columns, key=schema.unique or [], parts=parts)


def _whole(frame: pd.DataFrame, key: str = WHOLE) -> Piece:
    return Piece(key, len(frame), parquet.encoded(frame))


def _by_month(frame: pd.DataFrame, column: str, months: Sequence[str]) -> Iterable[Piece]:
    """Each month's rows, in their order. Rows of other months, which a stage computed as context, are left out."""
    codes, labels = pd.factorize(frame[column])
    month_of = np.array([str(label)[:7] for label in labels], dtype=str)
    numbers = pd.Index(months).get_indexer(month_of)[codes]
    order = np.argsort(numbers, kind="stable")
    rows = np.split(order, np.searchsorted(numbers[order], np.arange(len(months))))[1:]
    return map(Piece, months, map(len, rows), parquet.encoded_parts(frame, rows))


def _stage_key(domain: Domain[Any], stage: Stage) -> str:
    return f"{domain.stages.index(stage) + 1:02}-{stage.name}"


def _with_short_paths(frame: pd.DataFrame, step: Step[Any]) -> pd.DataFrame:
    """Files are named from the project folder, so that a project gives the same tables wherever it lies."""
    prefix = str(step.project.root / "_")[:-1]
    named = [name for name in ("file", "subject", "message", "value", "remedy") if name in frame]
    return frame.assign(**{name: frame[name].astype("str").str.replace(prefix, "", regex=False) for name in named})
