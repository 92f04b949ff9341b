"""The error for an ambiguous file, and helpers that quote a file's content briefly in messages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pydantic import Field

from cubemill.engine.errors import InvalidFile
from cubemill.engine.record import Record


class Choice(Record):
    value: str
    meaning: str


class Question(Record):
    option: str = Field(description="The reading option that resolves the ambiguity.")
    column: str | None
    sample: str | None
    choices: tuple[Choice, ...]


class AmbiguousFile(InvalidFile):
    """A file that can be read in more than one way. `question` gives the option to set, and its choices."""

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
    """Put a file's name before the message of any `InvalidFile`, when a load has several files."""
    try:
        yield
    except InvalidFile as error:
        if file:
            error.args = (f"{file}: {error}",)
        raise


def shown(value: str, most: int = 60) -> str:
    """Quote a value for a message, shortened to `most` characters."""
    return repr(value if len(value) <= most else value[:most] + "…")


def some(values: Sequence[str]) -> str:
    """Quote the first four values for a message."""
    return ", ".join(shown(value, 40) for value in values[:4]) + (", …" if len(values) > 4 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
