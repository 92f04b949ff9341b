"""Start Cubemill afresh, with an empty home."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from bench.method import Method
from stack.cluster import Cluster, run_cluster
from stack.service import Api, Worker

WORKERS = 2
# A reply that is held for the whole time limit must still arrive.
_GRACE_SECONDS = 30
# A new SeaweedFS holds up writes for its first 15 s, which would be timed as our load.
_S3_SETTLING_SECONDS = 20

Deployment = Callable[[Mapping[str, str], Path], AbstractContextManager[Cluster]]
"""Starts Cubemill with some settings, and a folder for its data."""


@contextmanager
def embedded(settings: Mapping[str, str], home: Path, command: str = "serve") -> Iterator[Cluster]:
    with Api(_embedded_settings(settings, home), (command,)) as api:
        yield Cluster(api, (api,))


def embedded_from(checkout: Path) -> Deployment:
    """The server that is installed in another checkout's `.venv`."""

    class OtherApi(Api):
        def command(self) -> Sequence[str | Path]:
            return [program_in(checkout), "serve"]

    @contextmanager
    def start(settings: Mapping[str, str], home: Path) -> Iterator[Cluster]:
        with OtherApi(_embedded_settings(settings, home)) as api:
            yield Cluster(api, (api,))

    return start


def program_in(checkout: Path) -> Path:
    return checkout.resolve() / ".venv" / "bin" / "cubemill"


def _embedded_settings(settings: Mapping[str, str], home: Path) -> dict[str, str]:
    return {**settings, "CUBEMILL_HOME": str(home), "CUBEMILL_WORKERS": str(WORKERS)}


def demo(settings: Mapping[str, str], home: Path) -> AbstractContextManager[Cluster]:
    return embedded(settings, home, "demo")


def celery(workers: int = WORKERS, *, s3: bool = False) -> Deployment:
    @contextmanager
    def start(settings: Mapping[str, str], home: Path) -> Iterator[Cluster]:
        settled_at = time.monotonic() + (_S3_SETTLING_SECONDS if s3 else 0)
        with run_cluster(workers, s3=s3, settings=settings, store=home) as cluster:
            time.sleep(max(0, settled_at - time.monotonic()))
            yield cluster

    return start


@dataclass(frozen=True)
class CpuSeconds:
    workers: float = 0
    services: float = 0
    """The API, Postgres, Redis and any S3 server."""

    def __sub__(self, earlier: "CpuSeconds") -> "CpuSeconds":
        return CpuSeconds(self.workers - earlier.workers, self.services - earlier.services)


@dataclass(frozen=True)
class Deployed:
    cluster: Cluster
    client: httpx.Client
    home: Path

    def wait_until_idle(self) -> list[psutil.Process]:
        """Wait until the processes have finished starting, which a Celery worker's do after it is listed."""
        used = -1.0
        for _ in range(100):
            processes = [process for server in self.cluster.servers for process in server.processes()]
            before, used = used, sum(map(_cpu_seconds, processes))
            if 0 <= used - before < 0.05:
                break
            time.sleep(0.25)
        return processes

    def cpu_used(self) -> CpuSeconds:
        """Since the servers started. An embedded server's workers are counted with it, as a service."""
        used = {server: sum(map(_cpu_seconds, server.processes())) for server in self.cluster.servers}
        workers = sum(seconds for server, seconds in used.items() if isinstance(server, Worker))
        return CpuSeconds(workers, sum(used.values()) - workers)


@contextmanager
def deploy(
    method: Method,
    sources: Iterable[Path] = (),
    deployment: Deployment = embedded,
    task_memory: int | None = None,
) -> Iterator[Deployed]:
    """It may load the files beside `sources`.

    Its data goes on the disk that the peers write to. The system's temporary folder may be in memory.
    """
    settings = {"CUBEMILL_TASK_MEMORY": str(task_memory)} if task_memory else {}
    if folders := {str(path.parent.resolve()) for path in sources}:
        settings["CUBEMILL_IMPORT_FROM"] = ",".join(folders)
    with (
        method.scratch() as home,
        deployment(settings, home) as cluster,
        cluster.api.client(method.time_limit + _GRACE_SECONDS) as client,
    ):
        yield Deployed(cluster, client, home)


def _cpu_seconds(process: psutil.Process) -> float:
    """With that of its children that have ended, as Postgres has one for each connection."""
    with suppress(psutil.NoSuchProcess):
        return float(sum(process.cpu_times()[:4]))
    return 0
