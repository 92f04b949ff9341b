"""The id under which a server's process holds its uploads and deletions."""

import os
import secrets
from functools import cache


def process_token() -> str:
    """An id that no other process has, even one that this one forks."""
    return _token_of(os.getpid())


@cache
def _token_of(process: int) -> str:
    return secrets.token_hex(12)
