"""The `Idempotency-Key` header of the requests that start jobs."""

import json
import re
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from cubemill.app.parameters import TheService
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.engine.errors import InvalidRequest
from cubemill.service.idempotency import Start, start_once
from cubemill.service.service import Service

MAX_KEY = 255


@dataclass(frozen=True)
class JobStarter:
    service: Service
    http: Request
    reply: Response
    key: str | None

    async def start(self, body: BaseModel | None, start: Start) -> str:
        """Return the id of the job that `start` starts, or of the one that an earlier try started."""
        started = await run_in_threadpool(start_once, self.service.runtime, self._key_for(body), start)
        if started.is_repeat:
            self.reply.headers["Idempotent-Replayed"] = "true"
        return started.job_id

    def _key_for(self, body: BaseModel | None) -> IdempotencyKey | None:
        """Neither `?wait=` nor the way that the JSON is written makes a request a different one."""
        if self.key is None:
            return None
        text = body.model_dump_json(exclude_defaults=True) if body else ""
        request = [self.http.method, self.http.scope["path"], text]
        return IdempotencyKey.of(self.http.state.caller.id, self.key, json.dumps(request))


async def _starter(
    service: TheService,
    http: Request,
    reply: Response,
    key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", description="For a day, a repeat with this key gets the same job."),
    ] = None,
) -> JobStarter:
    if key is not None:
        # Some clients send it as a quoted string.
        key = key[1:-1] if re.fullmatch('".*"', key) else key
        if not re.fullmatch(f"[ -~]{{1,{MAX_KEY}}}", key):
            raise InvalidRequest(f"Idempotency-Key: It must be 1 to {MAX_KEY} printable ASCII characters.")
    return JobStarter(service, http, reply, key)


Once = Annotated[JobStarter, Depends(_starter)]
