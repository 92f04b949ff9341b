"""Functions of text."""

import re

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.patterns import regex
from cubemill.app.postgres.dialect.syntax.cursor import RESERVED
from cubemill.app.postgres.dialect.text_output import as_output
from cubemill.app.postgres.dialect.values import Value, failing, string
from cubemill.app.postgres.errors import PgError

FUNCTIONS = Functions()
add = FUNCTIONS.add

_NAME = (
    "(CASE WHEN regexp_full_match({0}, '[a-z_][a-z0-9_]*') AND NOT regexp_full_match({0}, "
    f"'{'|'.join(sorted(RESERVED))}')"
    """ THEN {0} ELSE '"' || replace({0}, '"', '""') || '"' END)"""
)
_LITERAL = (
    r"(CASE WHEN contains({0}, '\') THEN 'E''' ELSE '''' END"
    r" || replace(replace({0}, '''', ''''''), '\', '\\') || '''')"
)
_NULLABLE = f"coalesce({_LITERAL}, 'NULL')"

add("lower upper reverse md5(text) -> text")
add("length char_length character_length(text) -> int4", "length({0})")
add("octet_length(text) -> int4", "strlen({0})")
add("length octet_length(bytea) -> int4", "octet_length({0})")
add("ascii bit_length(text) -> int4")
add("chr(int4) -> text")
add("ltrim rtrim(text, text?) -> text")
add("btrim(text, text?) -> text", "trim({all})")
add("left right repeat(text, int4) -> text")
add("replace translate(text, text, text) -> text")
add("strpos position(text, text) -> int4", "strpos({all})")
add("starts_with(text, text) -> bool")
add("lpad rpad(text, int4) -> text", "{name}({0}, {1}, ' ')")
add("lpad rpad(text, int4, text) -> text", "(CASE {2} WHEN '' THEN left({0}, {1}) ELSE {name}({all}) END)")
add("to_hex(int8) -> text", "lower(to_hex({0}))")
add("quote_ident(text) -> text", _NAME)
add(
    "quote_literal(any) -> text",
    lambda call: _LITERAL.format(casts.cast(call.arguments[0], pg.TEXT, call.context).sql),
)
add(
    "quote_nullable(any) -> text",
    lambda call: _NULLABLE.format(casts.cast(call.arguments[0], pg.TEXT, call.context).sql),
)
add("overlay(text, text, int4) -> text", "(left({0}, {2} - 1) || {1} || substring({0}, {2} + length({1})))")
add("overlay(text, text, int4, int4) -> text", "(left({0}, {2} - 1) || {1} || substring({0}, {2} + {3}))")
add(
    "split_part(text, text, int4) -> text",
    "(CASE WHEN {0} IS NULL OR {1} IS NULL THEN NULL WHEN {1} <> '' THEN split_part({all})"
    " WHEN abs({2}) = 1 THEN {0} WHEN {2} IS NOT NULL THEN '' END)",
)
add(
    "initcap(text) -> text",
    r"array_to_string(list_transform(regexp_extract_all({0}, '[\pL\pN]+|[^\pL\pN]+'),"
    " lambda word: upper(left(word, 1)) || lower(substring(word, 2))), '')",
)
add(
    "string_to_array(text, text) -> _text",
    "(CASE WHEN {0} = '' THEN [] WHEN {1} = '' THEN [{0}] ELSE string_split({0}, coalesce({1}, '')) END)",
)
add(
    "regexp_split_to_array(text, text) -> _text",
    lambda call: f"string_split_regex({call.sql[0]}, {regex(call.arguments[1])})",
)
add("to_json to_jsonb(any) -> json", "to_json({0})")
add("json_build_array(any...) -> json", "json_array({all})")
add("json_build_object(any...) -> json", "json_object({all})")


@FUNCTIONS.define("substring substr(text, int4, int4?) -> text")
def _substring(call: Call) -> str:
    text, start, *length = call.arguments
    if (start.integer or 0) > 0 and all(each.integer is not None and each.integer >= 0 for each in length):
        return f"substring({', '.join(call.sql)})"
    # Postgres counts positions before the first as empty, and DuckDB counts them from the end.
    first = f"CASE WHEN {start.sql} < 1 THEN 1 ELSE {start.sql} END"
    if not length:
        return f"substring({text.sql}, {first})"
    end = f"{start.sql} + {length[0].sql}"
    sql = f"substring({text.sql}, {first}, CASE WHEN {end} < 1 THEN 0 ELSE {end} - {first} END)"
    return failing(f"{length[0].sql} < 0", "negative substring length not allowed", sql)


def _groups(pattern: str | None) -> int:
    return len(re.findall(r"\((?!\?)", re.sub(r"\\.|\[\^?\]?[^\[\]]*\]", "", pattern or "")))


def _flags(call: Call, position: int) -> str:
    given = (call.constant(position) or "") if len(call.arguments) > position else ""
    if unknown := set(given) - set("gic"):
        raise PgError("22023", f'invalid regular expression option: "{min(unknown)}"', call.at)
    return string("s" + given)


@FUNCTIONS.define("substring(text, text) -> text")
def _matched(call: Call) -> str:
    both = f"{call.sql[0]}, {regex(call.arguments[1])}"
    group = min(_groups(call.constant(1)), 1)
    return f"(CASE WHEN regexp_matches({both}, 's') THEN regexp_extract({both}, {group}, 's') END)"


@FUNCTIONS.define("regexp_match(text, text, text?) -> _text")
def _match(call: Call) -> str:
    both, flags = f"{call.sql[0]}, {regex(call.arguments[1])}", _flags(call, 2)
    groups = range(1, _groups(call.constant(1)) + 1) or [0]
    items = ", ".join(f"regexp_extract({both}, {group}, {flags})" for group in groups)
    return f"(CASE WHEN regexp_matches({both}, {flags}) THEN [{items}] END)"


@FUNCTIONS.define("regexp_like(text, text, text?) -> bool")
def _matches(call: Call) -> str:
    return f"regexp_matches({call.sql[0]}, {regex(call.arguments[1])}, {_flags(call, 2)})"


@FUNCTIONS.define("regexp_replace(text, text, text, text?) -> text")
def _replace(call: Call) -> str:
    text, pattern, new = call.arguments[:3]
    replacement = new.sql if new.text is None else string(new.text.replace(r"\&", r"\0"))
    return f"regexp_replace({text.sql}, {regex(pattern)}, {replacement}, {_flags(call, 3)})"


@FUNCTIONS.define("concat(any...) -> text", "concat_ws(text, any...) -> text")
def _concatenate(call: Call) -> str:
    return f"{call.name}({', '.join(as_output(each, call.context) for each in call.arguments)})"


@FUNCTIONS.define("format(text) -> text", "format(text, any...) -> text")
def _format(call: Call) -> str | Value:
    if (template := call.constant(0)) is None:
        return literals.null(pg.TEXT)
    parts, position = ["''"], 0
    for text, number, kind in re.findall(r"([^%]+)|%(?:([1-9]\d{0,3})\$)?(.?)", template, re.DOTALL):
        if text or kind == "%":
            parts.append(string(text or kind))
            continue
        position = int(number or position + 1)
        if kind not in ("s", "I", "L") or position >= len(call.arguments):
            raise PgError("22023", "format() takes %s, %I and %L, with an argument for each", call.at)
        form = {"s": "{0}", "I": _NAME, "L": _NULLABLE}[kind]
        parts.append(form.format(as_output(call.arguments[position], call.context)))
    return f"concat({', '.join(parts)})"
