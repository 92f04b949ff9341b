"""Remember DuckDB's answers about short texts.

Each call costs it a millisecond or two, and a dashboard's queries share all but their filters.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import TypeVar

_ENTRIES = 256

Value = TypeVar("Value")


def cached_up_to(length: int) -> Callable[[Callable[[str], Value]], Callable[[str], Value]]:
    """An LRU cache that passes over longer texts, which bounds its memory. Values must be immutable."""

    def decorate(function: Callable[[str], Value]) -> Callable[[str], Value]:
        cached = lru_cache(_ENTRIES)(function)

        @wraps(function)
        def call(text: str) -> Value:
            return cached(text) if len(text) <= length else function(text)

        return call

    return decorate
