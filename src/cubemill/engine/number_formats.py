"""Check a spreadsheet's number format, such as `$#,##0.00`. Excel calls a workbook with a bad one damaged."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

_MOST_SECTIONS = 4
_COLOURS = "black|blue|cyan|green|magenta|red|white|yellow|color ?(?:5[0-6]|[1-4][0-9]|[1-9])"
_TOKEN = re.compile(
    rf"""(?P<end>;)
    |(?P<literal>"[^"]*"|[\\_].|\[\$[^]\[]*]|[-+$/():!^&'~{{}}<>=,.%1-9 ]|[^\x00-\x7f])
    |(?P<fill>\*.)
    |(?P<colour>\[(?:{_COLOURS.replace(" ", "[ ]")})])
    |(?P<condition>\[(?:[<>]=?|<>|=)-?[0-9]+(?:\.[0-9]+)?])
    |(?P<general>general)
    |(?P<digit>[0\#?]+(?:[.,]*e[+-][0\#?]+)?)
    |(?P<date>am/pm|a/p|[ymdh]+|(?:s+|\[s+])(?:\.0{{1,3}})?|\[(?:h+|m+)])
    |(?P<text>@)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_VALUES = {"general", "digit", "date", "text"}
_ADVICE = 'Write it as in a spreadsheet, with any words in quotes: $#,##0.00, 0.0%, 0 "kg" or yyyy-mm-dd'


def shows_dates(code: str) -> bool:
    return "date" in _sections(code)[0]


def _checked(code: str) -> str:
    try:
        _check(code)
    except ValueError as error:
        raise ValueError(f"{code!r} is not a number format: {error}. {_ADVICE}") from None
    return code


def _check(code: str) -> None:
    if any(each < " " or "\x7f" <= each <= "\x9f" or each in "\ufffe\uffff" for each in code):
        raise ValueError("it has a control character")
    sections = _sections(code)
    if len(sections) > _MOST_SECTIONS:
        raise ValueError(f"it has more than {_MOST_SECTIONS} sections")
    for position, kinds in enumerate(sections):
        if len(_VALUES.intersection(kinds)) > 1:
            raise ValueError("a section mixes the codes of numbers, dates or text")
        for kind in ("fill", "colour", "condition", "general"):
            if kinds.count(kind) > 1:
                raise ValueError(f"a section has more than one {kind}")
        if "condition" in kinds and position > 1:
            raise ValueError("only the first two sections can have a condition")
        if "text" in kinds and position < len(sections) - 1:
            raise ValueError("only the last section can have @")
        if position == _MOST_SECTIONS - 1 and _VALUES.intersection(kinds) - {"text", "general"}:
            raise ValueError("the fourth section is for text")


def _sections(code: str) -> list[list[str]]:
    """The kinds of each section's tokens."""
    sections: list[list[str]] = [[]]
    at = 0
    while at < len(code):
        if not (token := _TOKEN.match(code, at)):
            faults = {'"': "a quote is not closed", "[": "a bracket holds no colour, condition or currency"}
            raise ValueError(faults.get(code[at], f"{code[at]!r} has no meaning there"))
        if token.lastgroup == "end":
            sections.append([])
        else:
            sections[-1].append(str(token.lastgroup))
        at = token.end()
    return sections


NumberFormat = Annotated[str, Field(min_length=1, max_length=255), AfterValidator(_checked)]
