"""Limit a body's size and JSON depth while it arrives, before anything parses it."""

from dataclasses import dataclass

import numpy as np
from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import Message, Receive

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


@dataclass(frozen=True)
class BodyLimit:
    setting: str
    size: int
    json_depth: int | None
    """None if the body is not JSON."""

    def enforce(self, headers: Headers, receive: Receive) -> Receive:
        """Refuse at once if the announced length is too great, and else as soon as the body shows it."""
        announced = headers.get("content-length", "")
        self._check_size(int(announced) if announced.isdecimal() else 0)
        size, nesting = 0, Nesting()

        async def receive_checked() -> Message:
            nonlocal size
            message = await receive()
            if chunk := message.get("body"):
                size += len(chunk)
                self._check_size(size)
                if self.json_depth and nesting.deepest_in(chunk) > self.json_depth:
                    limit = f"{self.json_depth} levels, the limit that CUBEMILL_MAX_JSON_DEPTH sets"
                    raise HTTPException(422, f"The JSON is nested deeper than {limit}.")
            return message

        return receive_checked

    def _check_size(self, size: int) -> None:
        if size > self.size:
            limit = f"{self.size:,} bytes, the limit that CUBEMILL_{self.setting.upper()} sets"
            raise HTTPException(413, f"The body is larger than {limit}.")


class Nesting:
    """Tracks the nesting depth of JSON that arrives in chunks, which may end anywhere."""

    def __init__(self) -> None:
        self._depth = 0
        self._in_string = False
        self._open_escape = b""

    def deepest_in(self, chunk: bytes) -> int:
        text = (self._open_escape + chunk).replace(b"\\\\", b"")
        self._open_escape = b"\\" if text.endswith(b"\\") else b""
        marks = np.frombuffer(text.replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
        if not len(marks):
            return self._depth
        in_string = np.logical_xor.accumulate(marks == ord('"')) ^ self._in_string
        depths = self._depth + np.cumsum(_STEPS[marks] * ~in_string, dtype=np.int64)
        self._depth, self._in_string = int(depths[-1]), bool(in_string[-1])
        return int(depths.max())
