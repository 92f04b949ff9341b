"""Verify every file that the catalog's tables, cubes and results need, and have the derived ones made again.

It is safe beside running servers: a file that they have just retired is not reported.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, file_owners, key_runs, layouts, snapshots, tables
from cubemill.catalog.models import CubeRow, JobRow, TableRow, now
from cubemill.engine.errors import CubemillError, DamagedObject, MissingObject
from cubemill.engine.metadata.index import PartFile
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.text_codes import rewrite_text_codes
from cubemill.engine.storage.verifying import verify_object, verify_parts
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.indexing import drop_runs_with
from cubemill.workers.scheduler import cube_jobs, layout_files

_THREADS = 4


@dataclass(frozen=True)
class StoredFile:
    key: str
    bytes: int | None
    purpose: str
    """A sentence that says what it holds."""
    parts: PartFile | None = None
    rebuild: Callable[[], object] | None = None
    """Set for a file that is derived from others."""


@dataclass(frozen=True)
class Fault:
    file: StoredFile
    is_missing: bool


@dataclass
class Findings:
    files: int = 0
    bytes: int = 0
    without_checksums: int = 0
    """Files of the first release, which could be verified only in part."""
    faults: list[Fault] = field(default_factory=list)


def catalog_faults(runtime: Runtime) -> list[str]:
    """What SQLite finds wrong with its own file. Postgres looks after its own."""
    with runtime.catalog.read() as session:
        if session.get_bind().dialect.name != "sqlite":
            return []
        return [line for line in session.scalars(sa.text("PRAGMA integrity_check")) if line != "ok"]


def verify_files(runtime: Runtime) -> Findings:
    findings, files = Findings(), list(files_in_use(runtime).values())
    pool = ThreadPoolExecutor(_THREADS)
    try:
        for file, outcome in zip(files, pool.map(partial(_verify, runtime.store), files), strict=True):
            findings.files, findings.bytes = findings.files + 1, findings.bytes + (file.bytes or 0)
            if isinstance(outcome, Fault):
                findings.faults.append(outcome)
            elif not outcome:
                findings.without_checksums += 1
    finally:
        pool.shutdown(cancel_futures=True)
    if findings.faults:
        still_used = files_in_use(runtime)
        with runtime.catalog.read() as session:
            findings.faults = [
                _named(session, each) for each in findings.faults if each.file.key in still_used
            ]
    return findings


def files_in_use(runtime: Runtime) -> dict[str, StoredFile]:
    """By key: those of the latest version of each table and cube, and of results that are still served."""
    with runtime.catalog.read() as session:
        found = [file for table in tables.everything(session) for file in _of_table(runtime, session, table)]
        found += [
            file for each in cubes.everything(session) for file in _of_cube(runtime, session, each.cube)
        ]
        return {file.key: file for file in (*_of_results(session), *found)}


def _verify(store: Store, file: StoredFile) -> Fault | bool:
    try:
        if file.parts is None:
            return verify_object(store, file.key, file.bytes)
        verify_parts(store, file.parts)
    except (DamagedObject, MissingObject) as error:
        return Fault(file, isinstance(error, MissingObject))
    return True


def _named(session: Session, fault: Fault) -> Fault:
    """Naming a file's batches takes a query, so it is done only for a fault."""
    file = fault.file
    if file.rebuild or not (purpose := file_owners.explain_in(session, file.key)):
        return fault
    return Fault(StoredFile(file.key, file.bytes, purpose), fault.is_missing)


def _of_table(runtime: Runtime, session: Session, row: TableRow) -> Iterator[StoredFile]:
    table, whose = snapshots.snapshot(session, row), f"table {row.name!r}"
    for name, batch in table.batches.items():
        yield StoredFile(batch.key, batch.bytes, f"It holds batch {name!r} of {whose}.")
        if batch.mask:
            yield StoredFile(batch.mask.key, None, f"It holds masks of {whose}.")
        if codes := batch.codes and batch.codes.file:
            purpose = f"It holds the text codes of batch {name!r} of {whose}."
            rewrite = partial(rewrite_text_codes, runtime.store, batch)
            yield StoredFile(codes.key, codes.bytes, purpose, codes, rewrite)
    for delta in table.deltas:
        yield StoredFile(delta.key, sum(size for _, _, size in delta.blocks), f"It holds masks of {whose}.")
    for run in key_runs.live(session, row).values():
        drop = partial(drop_runs_with, runtime, run.file.key)
        yield StoredFile(
            run.file.key, run.file.bytes, f"It is part of the key index of {whose}.", run.file, drop
        )
    for layout in layouts.of_table(session, row):
        if built := layout_files.adopted(session, layout):
            sizes = {file.key: file.bytes for file in built.files}
            for key in sorted(built.keys):
                discard = partial(layout_files.drop_damaged, runtime, row.name, key)
                yield StoredFile(key, sizes.get(key), f"It is part of a layout of {whose}.", None, discard)


def _of_cube(runtime: Runtime, session: Session, cube: CubeRow) -> Iterator[StoredFile]:
    if not (manifest := cache.current_manifest(session, cube)):
        return
    parts = manifest.index.files if manifest.index else {}
    for key, size in manifest.files.items():
        purpose = f"It is part of the {'index' if key in parts else 'stored cuboids'} of cube {cube.name!r}."
        cause = CubemillError(f"The store's object {key!r} is damaged or missing.")
        report = partial(cube_jobs.report_damage, runtime, cube.id, key, cause)
        yield StoredFile(key, size, purpose, parts.get(key), report)


def _of_results(session: Session) -> Iterator[StoredFile]:
    served = sa.select(JobRow).where(
        JobRow.result.is_not(None),
        JobRow.expires_at > now(),
        JobRow.refresh.is_(None),
        JobRow.purpose.is_(None),
        JobRow.table_id.is_(None),
    )
    for job in session.scalars(served).all():
        for file in cache.result_of(job).rows.files:
            yield StoredFile(
                file.key, file.bytes, f"It holds the result of job {job.id}: run the request again."
            )
