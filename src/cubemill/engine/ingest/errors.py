"""Refuse a file that can be read in more than one way, and quote its content briefly in messages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pydantic import Field

from cubemill.engine.errors import InvalidFile
from cubemill.engine.record import Record


class Choice(Record):
    value: str
    meaning: str


class Question(Record):
    option: str = Field(description="The reading option that settles it.")
    column: str | None
    sample: str | None
    choices: tuple[Choice, ...]


class AmbiguousFile(InvalidFile):
    def __init__(
        self,
        doubt: str,
        option: str,
        meanings: Mapping[str, str],
        column: str | None = None,
        sample: str | None = None,
    ) -> None:
        ways = ", or ".join(f"`{option}={value}` for {meaning}" for value, meaning in meanings.items())
        super().__init__(f"{doubt} Set {ways}.")
        choices = tuple(Choice(value=value, meaning=meaning) for value, meaning in meanings.items())
        self.question = Question(option=option, column=column, sample=sample, choices=choices)


@contextmanager
def naming(file: str | None) -> Iterator[None]:
    """Say which of several files a refusal is about."""
    try:
        yield
    except InvalidFile as error:
        if file:
            error.args = (f"{file}: {error}",)
        raise


def shown(value: str, most: int = 60) -> str:
    return repr(value if len(value) <= most else value[:most] + "…")


def some(values: Sequence[str]) -> str:
    return ", ".join(shown(value, 40) for value in values[:4]) + (", …" if len(values) > 4 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
