"""Tell the SQL that a server may evaluate itself from the SQL that it leaves to a worker.

A statement can be interrupted between two calls of a function, but not inside one. So a server evaluates only
functions whose cost and result are about the size of their arguments: `lower`, but not `repeat`.
"""

import re
from collections.abc import Iterable, Iterator

from cubemill.engine.query.model import Block, Grouping, Measure
from cubemill.engine.query.parsing import functions

_MOST_GROWTH = 10_000
"""The most copies of one text that nested concatenations may make."""
_BOUNDED = frozenset(
    """abs acos add age any_value ascii asin atan atan2 avg bit_and bit_or bool_and bool_or cbrt ceil ceiling
    century char_length character_length chr concat concat_ws contains cos count count_star cume_dist date
    date_add date_diff date_part date_sub date_trunc datediff datepart datesub datetrunc day dayname
    dayofmonth dayofweek dayofyear decade degrees dense_rank divide ends_with epoch epoch_ms epoch_us error
    exp fdiv first first_value floor fmod greatest hour if instr isfinite isinf isnan isodow isoyear lag last
    last_day last_value lcase lead least left len length like_escape ilike_escape not_like_escape
    not_ilike_escape ln log log10 log2 lower ltrim make_date make_time make_timestamp make_timestamptz max md5
    median microsecond millennium millisecond min minute mod month monthname multiply nth_value ntile nullif
    octet_length percent_rank pi position pow power prefix quantile_cont quantile_disc quarter radians rank
    regexp_extract regexp_full_match regexp_matches reverse right round round_even row_number rtrim second
    sign sin split_part sqrt starts_with stddev stddev_pop stddev_samp strftime strlen strpos strptime substr
    substring subtract suffix sum tan time_bucket timezone to_days to_hours to_microseconds to_milliseconds
    to_minutes to_months to_quarters to_seconds to_timestamp to_weeks to_years trim trunc try_strptime typeof
    ucase upper var_pop var_samp variance week weekday weekofyear xor year yearweek""".split()  # noqa: SIM905
)
# The Postgres dialect rounds a double with this format, which has no width and so gives a short text.
_SHORT_FORMAT = r"printf\('%\.[0-9]{1,2}g',"
_TOKEN = re.compile(rf"""{_SHORT_FORMAT}|'[^']*'|"([^"]*)"\(|"[^"]*"|(\w+)\(|(\bSELECT\b|\|\||,|\[)|\w+""")


def costly_part(texts: Iterable[str]) -> str | None:
    """What a server must not evaluate in some printed SQL, each piece of which may read those before it."""
    growth = 1
    for text in texts:
        joins = commas = 0
        has_concat = False
        for quoted, plain, mark in [*_TOKEN.findall(text), ("", "", "SELECT")]:
            if (name := (quoted or plain).lower()) in functions.ALLOWED and name not in _BOUNDED:
                return f"{name}()"
            if mark == "[":
                return "a list"
            has_concat |= name.startswith("concat")
            joins, commas = joins + (mark == "||"), commas + (mark == ",")
            if mark == "SELECT":
                growth *= 1 + joins + (commas if has_concat else 0)
                joins, commas, has_concat = 0, 0, False
    return "this much concatenation" if growth > _MOST_GROWTH else None


def texts_of(block: Block) -> Iterator[str]:
    if not isinstance(block, Grouping):
        yield block.sql
        return
    calls = [each for each in block.measures if isinstance(each, Measure)]
    operands = [each for call in calls for each in (*call.arguments, call.filter) if each]
    yield block.source
    yield " ".join([block.where or "", *(each.sql for each in (*block.dimensions, *operands))])
    yield " ".join([block.having or "", *(each.sql for each in block.outputs)])
