"""Many clients slicing the kpi cube, while it is refreshed and rebuilt without a pause.

A batch of 1% more rows is appended and removed in turn, with a full rebuild after each change. So a
version either has that batch or lacks it, and an answer that mixes two versions matches neither.
"""

import random
import statistics
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import httpx

from bench.calls import checked, fresh_cube, load, succeeded, waiting
from bench.deployments import Deployed
from bench.figures import Figure
from bench.kpi import built_cube
from bench.method import Method
from bench.slice_shapes import LoadedPeer, Rows, Slice, difference, loaded_peer, random_slices
from bench.timing import Unfinished
from bench.traffic import CLIENTS, SECONDS, repeat_together

# It gives each shape about 2,000 ranges or more, so that a cache of results does not help.
LEEWAY = 0.2
# DuckDB would take far longer than the run to check every answer.
_CHECKED_AT_EACH_END = 10


@dataclass(frozen=True)
class Answer:
    asked: Slice
    version: int
    rows: Rows
    seconds: float


@dataclass
class Replies:
    answers: list[Answer] = field(default_factory=list)
    """In the order that they came."""
    failures: list[int] = field(default_factory=list)
    """The status of each other reply."""
    seconds: float = 0
    """From the start to the last reply."""

    @property
    def rate(self) -> float:
        return len(self.answers) / self.seconds


class _Builder:
    def __init__(self, client: httpx.Client, extra: Path, time_limit: float) -> None:
        self._client, self._extra, self._time_limit = client, extra, time_limit
        self._jobs = 0
        self.has_extra = {fresh_cube(client, "kpi", time_limit)["version"]: False}
        """By version."""

    def run_next_job(self) -> None:
        """In turn: append the batch, rebuild, remove the batch, rebuild."""
        client, turn = self._client, self._jobs % 4
        if turn == 0:
            load(client, {"clicks": self._extra}, "extra")
        elif turn == 2:
            checked(client.delete("/v1/tables/clicks/batches/extra"))
        else:
            reply = client.post(
                "/v1/cubes/kpi/refresh", params=waiting(self._time_limit), json={"full": True}
            )
            succeeded(reply, self._time_limit)
        self.has_extra[fresh_cube(client, "kpi", self._time_limit)["version"]] = turn < 2
        self._jobs += 1


def under_load(method: Method, clients: int = CLIENTS, seconds: float = SECONDS) -> list[Figure]:
    """One client then runs for a quarter of the time, beside the same jobs."""
    dataset = method.dataset
    extra = replace(dataset, scale=dataset.scale / 100, seed=dataset.seed + 1).path("clicks")
    with built_cube(method, other_sources=[extra]) as cube:
        slices = random_slices(cube.countries(), dataset.seed, LEEWAY)
        builder = _Builder(cube.service.client, extra, method.time_limit)
        many = _slice_beside(builder, cube.service, slices, clients, seconds, method.time_limit)
        one = _slice_beside(builder, cube.service, slices, 1, seconds / 4, method.time_limit)
    if not (many.answers and one.answers):
        raise Unfinished(f"no slice was answered; the statuses were {Counter(many.failures + one.failures)}")
    sample = answers_to_check(many.answers, dataset.seed)
    with loaded_peer(method) as peer:
        if fault := mixed_answer(sample, builder.has_extra, peer, extra):
            raise Unfinished(fault)
    name = f"{clients} clients slicing kpi for {seconds:g} s"
    return [*traffic_figures(name, many, one), Figure(f"{name}, answers checked", len(sample), "")]


def traffic_figures(name: str, many: Replies, one: Replies) -> list[Figure]:
    errors = sum(status >= 500 for status in many.failures)
    times = sorted(1000 * answer.seconds for answer in many.answers)
    versions = {answer.version for answer in many.answers}
    return [
        Figure(f"{name}, refused", len(many.failures) - errors, "", at_most=0),
        Figure(f"{name}, 5xx", errors, "", at_most=0, at_any_scale=True),
        # With one version, there would be nothing to mix.
        Figure(f"{name}, versions served", len(versions), "", at_least=2),
        Figure(f"{name}, p50 of {len(times):,}", statistics.median(times), "ms"),
        Figure(f"{name}, p99", times[len(times) * 99 // 100], "ms"),
        Figure(f"{name}, answers", many.rate, "a second"),
        Figure(f"{name}, one client's answers", one.rate, "a second"),
        Figure(f"{name}, rate over one client's", many.rate / one.rate, "×", goal=2),
    ]


def answers_to_check(answers: Sequence[Answer], seed: int) -> list[Answer]:
    """Each version's first and last answers, which is when versions could mix, and as many from between."""
    chance, count, chosen = random.Random(seed), _CHECKED_AT_EACH_END, []
    for version in sorted({answer.version for answer in answers}):
        own = [answer for answer in answers if answer.version == version]
        if len(own) > 3 * count:
            own = [*own[:count], *chance.sample(own[count:-count], count), *own[-count:]]
        chosen += own
    return chosen


def mixed_answer(
    answers: Sequence[Answer], has_extra: dict[int, bool], peer: LoadedPeer, extra: Path
) -> str | None:
    """None if each answer is DuckDB's on the rows of the version that it names."""
    if unknown := {answer.version for answer in answers} - has_extra.keys():
        return f"a slice named version {min(unknown)}, which no job made"
    for appended in (False, True):
        if appended:
            peer.append(extra)
        for answer in (each for each in answers if has_extra[each.version] == appended):
            if found := difference(answer.asked, answer.rows, peer.answer(answer.asked)[0]):
                return f"the slice {answer.asked.request} is not that of version {answer.version}: {found}"
    return None


def _slice_beside(
    builder: _Builder,
    service: Deployed,
    slices: Iterator[Slice],
    clients: int,
    seconds: float,
    timeout: float,
) -> Replies:
    replies, lock = Replies(), threading.Lock()

    def ask_next(client: httpx.Client, versions: list[int]) -> None:
        with lock:
            asked = next(slices)
        ask(client, asked, versions, replies)
        replies.seconds = time.perf_counter() - start

    with ExitStack() as opened:
        own = [opened.enter_context(service.cluster.api.client(timeout)) for _ in range(clients)]
        start = time.perf_counter()
        repeat_together([builder.run_next_job, *(partial(ask_next, client, []) for client in own)], seconds)
    return replies


def ask(client: httpx.Client, asked: Slice, versions: list[int], replies: Replies) -> None:
    """Note the reply to one slice. `versions` are those that this client has been served."""
    start = time.perf_counter()
    reply = client.post("/v1/cubes/kpi/slice", json=asked.request)
    seconds = time.perf_counter() - start
    if not reply.is_success:
        replies.failures.append(reply.status_code)
        time.sleep(float(reply.headers.get("Retry-After", 0)))
        return
    body = reply.json()
    if versions and body["version"] < versions[-1]:
        raise Unfinished(f"a client got version {body['version']} after version {versions[-1]}")
    versions.append(body["version"])
    replies.answers.append(Answer(asked, body["version"], body["rows"], seconds))
