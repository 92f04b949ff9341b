"""`to_char`, `to_date` and `to_timestamp`, whose templates become `strftime`'s."""

import re
from collections.abc import Iterator
from datetime import datetime

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals
from cubemill.app.postgres.dialect.functions.overloads import Call
from cubemill.app.postgres.dialect.text_output import offset_text
from cubemill.app.postgres.dialect.values import Value, string
from cubemill.app.postgres.errors import PgError

_CODES = {
    "YYYY": "%Y",
    "YY": "%y",
    "IYYY": "%G",
    "IW": "%V",
    "ID": "%u",
    "MM": "%m",
    "DD": "%d",
    "DDD": "%j",
    "HH24": "%H",
    "HH12": "%I",
    "HH": "%I",
    "MI": "%M",
    "SS": "%S",
    "MS": "%g",
    "US": "%f",
    "FF3": "%g",
    "FF6": "%f",
}
_WORDS = {"MONTH": "%B", "MON": "%b", "DAY": "%A", "DY": "%a", "AM": "%p", "PM": "%p"}
_COMPUTED = {
    "Q": "CAST(quarter({}) AS VARCHAR)",
    "D": "CAST(dayofweek({}) + 1 AS VARCHAR)",
    "W": "CAST((day({}) + 6) // 7 AS VARCHAR)",
    "WW": "printf('%02d', (dayofyear({}) + 6) // 7)",
}
_OTHERS = """OF TZH TZM TZ SSSSS SSSS Y,YYY YYY Y IYY IY IDDD I CC J RM BC AD B.C. A.D. A.M. P.M. FX TM
    FF1 FF2 FF4 FF5""".split()  # noqa: SIM905
_FIELDS = "|".join(map(re.escape, sorted((*_CODES, *_WORDS, *_COMPUTED, *_OTHERS), key=len, reverse=True)))
_PIECE = re.compile(rf'"((?:[^"\\]|\\.)*+)"?|(FM)?({_FIELDS})(TH)?|(.)', re.IGNORECASE | re.DOTALL | re.ASCII)
_NUMBER = re.compile(r"(FM)?(\$?)([90][90,G]{0,30})?(?:[.D](0{0,12}9{0,12}))?(%?)", re.IGNORECASE)
_LONGEST_NAME = 9


def _pieces(template: str, call: Call) -> Iterator[tuple[str, str, bool]]:
    """Each is either text or a field as it was written, with whether it has the prefix FM."""
    for quoted, is_trimmed, field, ordinal, other in _PIECE.findall(template):
        if ordinal:
            raise _unsupported(ordinal, call)
        yield re.sub(r"\\(.)", r"\1", quoted) + other, field, bool(is_trimmed)


def _unsupported(field: str, call: Call) -> PgError:
    return PgError(
        "0A000", f'{call.name} does not support "{field[:50]}" in a template', call.arguments[1].at
    )


def moment_to_char(call: Call) -> str | Value:
    if not (template := call.constant(1)):
        return literals.null(pg.TEXT)
    context, value = call.context, call.arguments[0]
    local = casts.cast(value, pg.TIMESTAMP, context).sql
    parts, codes = [], ""
    for text, field, is_trimmed in _pieces(template, call):
        name = field.upper()
        if not field or (name in _CODES and not is_trimmed):
            codes += _CODES.get(name) or text.replace("%", "%%")
            continue
        if name in _WORDS:
            sql = _word(f"strftime({local}, '{_WORDS[name]}')", field, is_trimmed)
        elif name in _CODES or name in _COMPUTED:
            sql = f"strftime({local}, '{_CODES[name]}')" if name in _CODES else _COMPUTED[name].format(local)
            sql = (
                rf"regexp_replace({sql}, '^0+(\d)', '\1')" if is_trimmed and name not in ("MS", "US") else sql
            )
        elif name == "OF" and value.type is pg.TIMESTAMPTZ:
            sql = offset_text(value.sql, context)
        else:
            raise _unsupported(field, call)
        parts += [f"strftime({local}, {string(codes)})", sql] if codes else [sql]
        codes = ""
    if codes or not parts:
        parts.append(f"strftime({local}, {string(codes)})")
    return f"({' || '.join(parts)})"


def _word(sql: str, field: str, is_trimmed: bool) -> str:
    if field.upper() in ("MONTH", "DAY") and not is_trimmed:
        sql = f"rpad({sql}, {_LONGEST_NAME}, ' ')"
    return f"upper({sql})" if field.isupper() else f"lower({sql})" if field.islower() else sql


def to_moment(call: Call) -> Value:
    context, text = call.context, call.arguments[0]
    kind = pg.DATE if call.name == "to_date" else pg.TIMESTAMPTZ
    if (template := call.constant(1)) is None or (text.is_constant and text.text is None):
        return literals.null(kind)
    codes = []
    for between, field, _ in _pieces(template, call):
        code = (_CODES | _WORDS).get(field.upper())
        if field and code in (None, "%y", "%G", "%V", "%u"):
            raise _unsupported(field, call)
        codes.append(code or between.replace("%", "%%"))
    # Postgres accepts text that ends before its template does.
    ends = [
        end for end in range(len(codes), 0, -1) if end == len(codes) or codes[end - 1] in ("%d", "%M", "%S")
    ]
    forms = ["".join(codes[:end]) for end in ends]
    if "%Y" not in codes:
        raise PgError("0A000", f"the template of {call.name} must have a year", call.arguments[1].at)
    if text.text is not None and (moment := _parsed(text.text, forms)):
        return literals.literal(str(moment), kind, call.at, context)
    sql = f"strptime({text.sql}, [{', '.join(map(string, forms))}])"
    return casts.cast(Value(sql, pg.TIMESTAMP), kind, context)


def _parsed(text: str, forms: list[str]) -> datetime | None:
    """A filter whose bound is a constant can be matched with a cube's grain."""
    for form in forms:
        try:
            return datetime.strptime(text, form.replace("%g", "%f"))
        except (ValueError, re.error):
            continue
    return None


def number_to_char(call: Call) -> str | Value:
    if (template := call.constant(1)) is None:
        return literals.null(pg.TEXT)
    if not (found := _NUMBER.fullmatch(template)) or not found[3]:
        raise _unsupported(template, call)
    is_trimmed, currency, whole, fraction, percent = (each or "" for each in found.groups())
    places = whole.upper().replace("G", ",")
    width = len(places.replace(",", ""))
    zeros = len(places.replace(",", "").lstrip("9"))
    digits = "split_part(CAST(abs(n) AS VARCHAR), '.', 1)"
    shown = f"ltrim({digits}, '0')" if fraction else digits
    padded = f"lpad(lpad({shown}, CAST(greatest(length({shown}), {zeros}) AS INTEGER), '0'), {width}, ' ')"
    groups = iter(range(1, width + 1))
    pattern = "".join(f"({'.' * len(group)})" for group in places.split(","))
    commas = ",".join(rf"\{next(groups, 0)}" for _ in places.split(","))
    grouped = f"ltrim(regexp_replace({padded}, '{pattern}', '{commas}'), ' ,')"
    decimals = "split_part(CAST(n AS VARCHAR), '.', 2)"
    if is_trimmed:
        decimals = f"regexp_replace({decimals}, '0{{0,{fraction.count('9')}}}$', '')"
    body = f"{grouped} || '.' || {decimals}" if fraction else grouped
    too_wide = string(re.sub("[09]", "#", places + (f".{fraction}" if fraction else "")))
    body = f"CASE WHEN length({shown}) > {width} THEN {too_wide} ELSE {body} END"
    body = f"CASE WHEN n < 0 THEN '-' ELSE '' END || {body}"
    if not is_trimmed:
        body = f"lpad({body}, {len(places) + 1 + (len(fraction) + 1 if fraction else 0)}, ' ')"
    rounded = casts.decimal(call.arguments[0], len(fraction))
    return f"list_transform([{rounded}], lambda n: '{currency}' || {body} || '{percent}')[1]"
