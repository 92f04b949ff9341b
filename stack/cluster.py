"""The whole cluster on loopback."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from stack.process import Server
from stack.servers import Postgres, Redis, SeaweedFS
from stack.service import Api, Worker


@dataclass(frozen=True)
class Cluster:
    api: Api
    servers: tuple[Server, ...]
    """Every server, the API included."""


@contextmanager
def run_cluster(
    workers: int,
    *,
    s3: bool = True,
    settings: Mapping[str, str] | None = None,
    folder: Path | None = None,
    store: Path | None = None,
    port: int | None = None,
) -> Iterator[Cluster]:
    """Each worker runs one task at a time. Without `s3`, they share a directory: `store`, if given.

    Data and logs are kept in `folder`, or thrown away if there is none.
    """

    def place(name: str) -> Path | None:
        return folder / name if folder else None

    with ExitStack() as running:
        postgres = running.enter_context(Postgres(place("postgres")))
        redis = running.enter_context(Redis(place("redis")))
        servers: list[Server] = [postgres, redis]
        shared = {
            **(settings or {}),
            "CUBEMILL_DATABASE_URL": postgres.create_database("cubemill"),
            "CUBEMILL_BROKER_URL": redis.url(),
        }
        if s3:
            seaweed = running.enter_context(SeaweedFS(place("seaweedfs")))
            servers.append(seaweed)
            shared |= seaweed.settings()
        else:
            directory = store or place("store") or running.enter_context(TemporaryDirectory())
            shared["CUBEMILL_STORE_URL"] = str(directory)
        api = running.enter_context(Api(shared, folder=place("api"), port=port))
        for name in (f"worker-{number + 1}" for number in range(workers)):
            servers.append(running.enter_context(Worker(api, name, shared, folder=place(name))))
        yield Cluster(api, (*servers, api))
