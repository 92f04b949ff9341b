"""Whether each part of the service answers."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from cubemill.app.gate.middleware import bearer_key
from cubemill.app.parameters import TheKeyring
from cubemill.app.problems import problem
from cubemill.app.roles import needs
from cubemill.runtime.connections import Runtime
from cubemill.service.alerts import Alert, current_alerts

router = APIRouter(tags=["operations"])

PATIENCE_SECONDS = 2.0


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    parts: dict[str, Literal["up", "down"]]
    alerts: list[Alert] = Field(
        description="What needs an operator, although the service answers. They do not change the status."
    )


class Probe:
    """Runs one check at a time on a thread of its own, so that a part that hangs uses up nothing."""

    def __init__(self, part: str, check: Callable[[], None]) -> None:
        self.part = part
        self._check = check
        self._outcome: asyncio.Future[str | None] | None = None

    async def fault(self) -> str | None:
        if self._outcome is None or self._outcome.done():
            outcome: Future[str | None] = Future()
            self._outcome = asyncio.wrap_future(outcome)
            threading.Thread(target=lambda: outcome.set_result(self._run()), daemon=True).start()
        try:
            return await asyncio.wait_for(asyncio.shield(self._outcome), PATIENCE_SECONDS)
        except TimeoutError:
            return f"The {self.part} did not answer within {PATIENCE_SECONDS:g} s."

    def _run(self) -> str | None:
        try:
            self._check()
        except Exception as error:
            return str(error) or type(error).__name__
        return None


class AlertProbe(Probe):
    """Keeps the last alerts that it could read."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("alerts", self._read)
        self._runtime = runtime
        self.alerts: list[Alert] = []

    def _read(self) -> None:
        self.alerts = current_alerts(self._runtime)


@router.get(
    "/health",
    response_model=Health,
    responses={503: {"description": "A part is down."}},
    openapi_extra=needs("public"),
)
async def check_health(request: Request, keyring: TheKeyring) -> Health | Response:
    """200 once the catalog, the store and the broker answer, and any local workers are warm."""
    probes: list[Probe] = request.app.state.probes
    watch: AlertProbe = request.app.state.alerts
    _, *outcomes = await asyncio.gather(*(probe.fault() for probe in (watch, *probes)))
    faults = {probe.part: fault for probe, fault in zip(probes, outcomes, strict=True) if fault}
    health = Health(
        parts={probe.part: "down" if probe.part in faults else "up" for probe in probes}, alerts=watch.alerts
    )
    if not faults:
        return health
    # A cause may name a host, and this route needs no key.
    causes = faults.values() if keyring.was_open or keyring.recall(bearer_key(request.headers)) else ()
    return problem(
        503, " ".join([f"Down: {', '.join(faults)}.", *causes]), parts=health.parts, alerts=health.alerts
    )
