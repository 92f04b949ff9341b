"""The conditions that every timing of one benchmark shares."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bench.tables import Dataset


@dataclass(frozen=True)
class Method:
    dataset: Dataset
    repeats: int
    time_limit: float
    baseline: Path | None = None
    """Another checkout of Cubemill, with a `.venv`, to compare times with."""
    reuse_peers: bool = False
    """Whether a slow peer's result and time may come from an earlier run."""
    incidents: Path | None = None
    """A folder of real incidents with known causes."""

    def scaled(self, factor: float) -> "Method":
        return replace(self, dataset=replace(self.dataset, scale=factor * self.dataset.scale))

    def tables(self, names: Sequence[str]) -> dict[str, Path]:
        return {name.partition("-")[0]: self.dataset.path(name) for name in names}

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder on the tables' disk. Its path is absolute, since servers run in other directories."""
        with tempfile.TemporaryDirectory(prefix="results-", dir=self.dataset.root.resolve()) as folder:
            yield Path(folder)
