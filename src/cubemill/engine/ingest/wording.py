"""Quote a file's content in messages, briefly."""

from collections.abc import Sequence


def shown(value: str, most: int = 60) -> str:
    return repr(value if len(value) <= most else value[:most] + "…")


def some(values: Sequence[str]) -> str:
    return ", ".join(shown(value, 40) for value in values[:4]) + (", …" if len(values) > 4 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
