"""Keep a slow peer's checked result and times in the data folder, so that a later run can skip the peer."""

import hashlib
import json
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import psutil

from bench.method import Method
from bench.timing import Timing
from bench.workloads import Peer, Workload

SLOW_SECONDS = 5


@dataclass(frozen=True)
class ReusedTiming(Timing):
    saved_at: str


class SavedPeer:
    """The place for one peer's run. Other queries, tables, releases or cores have another place."""

    def __init__(self, workload: Workload, peer: Peer, queries: Sequence[str], method: Method) -> None:
        files = [(str(path.resolve()), path.stat()) for path in method.tables(workload.tables).values()]
        conditions = (
            [(name, stat.st_size, stat.st_mtime_ns) for name, stat in files],
            queries,
            workload.loads_first(peer),
            version("chdb-core" if peer == "clickhouse" else "duckdb"),
            psutil.cpu_count(),
        )
        digest = hashlib.sha256(json.dumps(conditions).encode()).hexdigest()[:16]
        self._record = method.dataset.root / "peers" / f"{workload.name}-{peer}-{digest}.json"

    @property
    def _result(self) -> Path:
        return self._record.with_suffix(".parquet")

    def read(self) -> ReusedTiming | None:
        if not (self._record.exists() and self._result.exists()):
            return None
        saved = json.loads(self._record.read_text())
        return ReusedTiming(tuple(saved["runs"]), saved["peak_memory"], self._result, saved["saved_at"])

    def keep_if_slow(self, timing: Timing) -> None:
        """The record is written last, so a run that is stopped here leaves nothing to reuse."""
        if isinstance(timing, ReusedTiming) or timing.seconds < SLOW_SECONDS:
            return
        self._record.parent.mkdir(exist_ok=True)
        self._record.unlink(missing_ok=True)
        shutil.copyfile(timing.result, self._result)
        now = time.strftime("%Y-%m-%d %H:%M")
        record = {"runs": timing.runs, "peak_memory": timing.peak_memory, "saved_at": now}
        self._record.write_text(json.dumps(record))
