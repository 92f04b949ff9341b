"""Cubemill's own processes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import httpx

from stack.process import HOST, NO_AUTHORITIES, Server, answers, free_port, installed

# The first start on a machine compiles the kernels.
_COMPILE_SECONDS = 600.0


class Api(Server):
    name = "api"
    start_seconds = _COMPILE_SECONDS

    def __init__(
        self,
        settings: Mapping[str, str],
        arguments: Sequence[str] = ("serve",),
        folder: Path | None = None,
        port: int | None = None,
    ) -> None:
        super().__init__(folder)
        self.port = port or free_port()
        self.url = f"http://{HOST}:{self.port}"
        self._settings, self._arguments = settings, arguments

    def client(self, timeout: float = 60) -> httpx.Client:
        key = self._settings.get("CUBEMILL_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=timeout, trust_env=False, verify=NO_AUTHORITIES
        )

    def command(self) -> Sequence[str | Path]:
        return [installed("cubemill"), *self._arguments]

    def environment(self) -> Mapping[str, str]:
        return {**self._settings, "CUBEMILL_HOST": HOST, "CUBEMILL_PORT": str(self.port)}

    def is_ready(self) -> bool:
        # Another program may hold a port that the caller chose, and answer in this one's place.
        return self.listens_on(self.port) and answers(f"{self.url}/health")


class Worker(Server):
    """A Celery worker. It is ready once `api` lists it."""

    name = "worker"
    start_seconds = _COMPILE_SECONDS

    def __init__(
        self,
        api: Api,
        name: str,
        settings: Mapping[str, str],
        arguments: Sequence[str] = ("worker", "--concurrency", "1"),
        folder: Path | None = None,
    ) -> None:
        super().__init__(folder)
        self._api, self._listed_as, self._settings, self._arguments = api, name, settings, arguments

    def command(self) -> Sequence[str | Path]:
        return [installed("cubemill"), *self._arguments]

    def environment(self) -> Mapping[str, str]:
        return {**self._settings, "CUBEMILL_NAME": self._listed_as}

    def is_ready(self) -> bool:
        with self._api.client() as client:
            reply = client.get("/v1/workers")
        return reply.is_success and any(worker["name"] == self._listed_as for worker in reply.json()["items"])
