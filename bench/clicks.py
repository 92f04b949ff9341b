"""Generate `clicks`, a web site's event log: 180 days in time order, with UUIDs as text, in zstd.

There is a user for each ten events and a session for each four. A user's first session is on the day that
they join, and the other sessions go to users who have joined, by a lognormal activity. Only the users and
about one row group are in memory at a time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bench.draws import Draws, Integers

FIRST_DAY = np.datetime64("2025-01-01")
DAYS = 180
COUNTRIES = 60
GROUP_ROWS = 500_000

_LABELS = {"country": COUNTRIES, "city": 3000, "device": 3, "browser": 6}
_LABELS |= {"channel": 7, "campaign": 500, "event": 8}
_URLS = 50_000
_AWAY_SHARE = 0.05
_OTHER_DEVICE_SHARE = 0.2
_DAY_SECONDS = 86_400
_MEAN_PAUSE_SECONDS = 10
_REVENUE = pa.decimal128(12, 2)
_SCHEMA = pa.schema(
    {
        "ts": pa.timestamp("us"),
        **dict.fromkeys(["user_id", "session_id", *_LABELS, "url"], pa.string()),
        "revenue": _REVENUE,
        "latency_ms": pa.float64(),
    }
)


@dataclass(frozen=True)
class _Users:
    """In the order that they join."""

    cumulative_activity: NDArray[np.float64]
    city: Integers
    device: Integers
    browser: Integers


def write_clicks(draws: Draws, path: Path) -> None:
    user_salt, session_salt = draws.random.integers(2**62, size=2)
    urls = pa.array(f"https://shop.example.com/catalog/section-{n % 40}/product-{n}" for n in range(_URLS))
    with pq.ParquetWriter(
        path,
        _SCHEMA,
        compression="zstd",
        use_dictionary=[*_LABELS, "url", "revenue"],
        dictionary_pagesize_limit=4 << 20,
        column_encoding={"ts": "DELTA_BINARY_PACKED"},
    ) as writer:
        for codes in _row_groups(_days(draws)):
            rows, events = codes.num_rows, codes["event"].to_numpy()
            columns = {
                "ts": draws.values(FIRST_DAY + codes["ts"].to_numpy().astype("timedelta64[s]")),
                "user_id": draws.values(uuids(codes["user"].to_numpy() + user_salt)),
                "session_id": draws.values(uuids(codes["session"].to_numpy() + session_salt)),
                **{name: draws.labels(name, size, codes[name].to_numpy()) for name, size in _LABELS.items()},
                "url": urls.take(draws.values(_zipf(draws, _URLS, rows))),
                # The rarest event is a purchase.
                "revenue": _revenue(draws, events == _LABELS["event"] - 1),
                "latency_ms": draws.values(draws.random.lognormal(5, 0.8, rows)),
            }
            writer.write_table(pa.table(columns).cast(_SCHEMA), GROUP_ROWS)


def _days(draws: Draws) -> Iterator[pa.Table]:
    """Each day's events in time order, with numbers in place of text. A session may run past midnight."""
    count = max(1, draws.rows // 10)
    users = _Users(
        np.cumsum(draws.random.lognormal(0, 1.2, count)),
        _zipf(draws, _LABELS["city"], count),
        _zipf(draws, _LABELS["device"], count),
        _zipf(draws, _LABELS["browser"], count),
    )
    # How many users have joined by the start of each day. Events and sessions keep pace with them.
    joined = -(-np.arange(DAYS + 1) * count // DAYS)
    sessions, events = joined * 5 // 2, joined * draws.rows // count
    carried: list[pa.Table] = []
    for day in range(DAYS):
        today = _sessions(draws, users, range(*joined[day : day + 2]), range(*sessions[day : day + 2]))
        log = pa.concat_tables([*carried, _events(draws, today, events[day + 1] - events[day], day)])
        log = log.sort_by("ts")
        midnight = np.searchsorted(log["ts"].to_numpy(), (day + 1) * _DAY_SECONDS)
        yield log[:midnight]
        carried = [log[midnight:]]


def _sessions(draws: Draws, users: _Users, joining: range, numbers: range) -> dict[str, Integers]:
    count, activity = len(numbers), users.cumulative_activity[: joining.stop]
    returning = np.searchsorted(activity, draws.random.random(count - len(joining)) * activity[-1])
    user = np.concatenate([np.arange(joining.start, joining.stop), returning])
    is_away = draws.random.random(count) < _AWAY_SHARE
    city = np.where(is_away, _zipf(draws, _LABELS["city"], count), users.city[user])
    devices = _LABELS["device"]
    shift = (draws.random.random(count) < _OTHER_DEVICE_SHARE) * draws.random.integers(1, devices, count)
    return {
        "user": user,
        "session": np.arange(numbers.start, numbers.stop),
        "country": city % COUNTRIES,
        "city": city,
        "device": (users.device[user] + shift) % devices,
        "browser": users.browser[user],
        **{name: _zipf(draws, _LABELS[name], count) for name in ("channel", "campaign")},
    }


def _events(draws: Draws, sessions: dict[str, Integers], rows: int, day: int) -> pa.Table:
    """Every session has at least one event."""
    count = len(sessions["session"])
    lengths = 1 + np.bincount(draws.random.integers(0, count, rows - count), minlength=count)
    elapsed = np.cumsum(draws.random.exponential(_MEAN_PAUSE_SECONDS, rows)).astype(np.int64)
    starts = draws.random.integers(0, _DAY_SECONDS, count) - elapsed[np.cumsum(lengths) - lengths]
    time_of_day = np.repeat(starts, lengths) + elapsed
    if day == DAYS - 1:
        time_of_day %= _DAY_SECONDS
    return pa.table(
        {
            "ts": day * _DAY_SECONDS + time_of_day,
            **{name: np.repeat(values, lengths) for name, values in sessions.items()},
            "event": _zipf(draws, _LABELS["event"], rows),
        }
    )


def _row_groups(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    for part in parts:
        rows = pa.concat_tables([*held, part])
        while rows.num_rows > GROUP_ROWS:
            yield rows[:GROUP_ROWS]
            rows = rows[GROUP_ROWS:]
        held = [rows]
    yield from held


def _zipf(draws: Draws, distinct: int, count: int) -> Integers:
    weights = 1 / np.arange(1.0, distinct + 1)
    return draws.random.choice(distinct, count, p=weights / weights.sum())


def _revenue(draws: Draws, is_purchase: NDArray[np.bool_]) -> pa.Array:
    amounts = pa.array(draws.random.lognormal(3.5, 1, len(is_purchase)), mask=~is_purchase)
    return pc.cast(amounts, _REVENUE)


def uuids(numbers: Integers) -> NDArray[np.bytes_]:
    """Text that looks like random UUIDs. Equal numbers give equal text, and different ones differ."""
    first = _scrambled(numbers.astype(np.uint64))
    octets = np.column_stack([first, _scrambled(first)]).astype("<u8").view(np.uint8)
    digits = np.frombuffer(octets.tobytes().hex().encode(), np.uint8).reshape(-1, 32)
    return np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1).view("S36").ravel()


def _scrambled(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's mixing function, which permutes the 64-bit integers."""
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> 31), np.uint64)
