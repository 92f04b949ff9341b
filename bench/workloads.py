"""What the benchmark runs. To add a workload, put its SQL in queries/ and a row in `WORKLOADS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

QUERIES = Path(__file__).with_name("queries")

Peer = Literal["duckdb", "clickhouse", "by-hand"]
"""`by-hand` is DuckDB on the query in queries/by-hand/, or else on one GROUP BY for each cuboid."""

PEERS: tuple[Peer, ...] = get_args(Peer)


@dataclass(frozen=True)
class Variant:
    """One way to ask Cubemill for a workload's result."""

    options: Mapping[str, object] = field(default_factory=dict)
    laid_out_by: str | None = None
    """A column to lay the first table out by beforehand. Only the job is then timed."""

    @property
    def words(self) -> list[str]:
        layout = [f"laid out by {self.laid_out_by}, job alone"] if self.laid_out_by else []
        return [*(f"{name}={value}" for name, value in self.options.items()), *layout]


@dataclass(frozen=True)
class Workload:
    """Bounds apply at scale 1, to the first variant."""

    name: str
    tables: tuple[str, ...]
    """The table whose rows are aggregated comes first. `name-suffix` is loaded as `name`."""
    cuboids: int
    peers: tuple[Peer, ...]
    """Those that run by default. The floor refers to the first."""
    slow_peers: tuple[Peer, ...]
    floor: float | None
    """The least that the first peer's time over ours may be."""
    variants: tuple[Variant, ...] = (Variant(),)
    query: str | None = None
    """The name of the SQL file, if it is not the workload's."""
    times_load: bool = True
    by_default: bool = True
    within_best: float | None = None
    """The most that the time may be, over that of the fastest variant."""
    task_memory: int | None = None
    """The limit to set, and to hold each task's peak to."""
    goal: float | None = None
    """The ratio aimed for. Missing it fails nothing."""
    against_fastest: bool = False
    """The floor then refers to any peer that beats the first."""
    load_within: float | None = None
    """The most that the load may take, over DuckDB's CREATE TABLE."""

    def loads_first(self, peer: Peer) -> bool:
        """Where our load is not timed, nor is the one that saves decoding the files for every cuboid."""
        return peer == "by-hand" and not self.times_load

    @property
    def floor_peer(self) -> Peer | None:
        return self.peers[0] if self.floor else None

    @property
    def file_name(self) -> str:
        return f"{self.query or self.name}.sql"

    @property
    def sql(self) -> str:
        return (QUERIES / self.file_name).read_text()


_EVENTS = ("events",)
_NOT_DUCKDB: tuple[Peer, ...] = ("clickhouse", "by-hand")
_LAID_OUT = (Variant(), Variant(laid_out_by="member_id"))
_HOLISTIC = (Variant({"holistic": "chains"}), Variant({"holistic": "select"}))
_JOINS = ("broadcast", "mesh", "one_phase", "sequential")


def _tpch(name: str, floor: float, *tables: str) -> Workload:
    """These queries take less time than loading their tables, so only the job is timed."""
    return Workload(name, tables, 1, ("duckdb",), ("clickhouse",), floor, times_load=False)


def _clicks(
    name: str, cuboids: int, peers: tuple[Peer, ...], slow_peers: tuple[Peer, ...], floor: float, goal: float
) -> Workload:
    """A log is loaded once and asked many times, so the job is timed alone and the load has its own bound."""
    workload = Workload(name, ("clicks",), cuboids, peers, slow_peers, floor, goal=goal)
    return replace(workload, times_load=False, against_fastest=True, load_within=1.5)


def _join_methods(workload: Workload) -> Workload:
    """The planner's pick, and then each method forced."""
    return replace(
        workload,
        name=f"{workload.name}-methods",
        query=workload.name,
        variants=(Variant({"partitions": 8}), *(Variant({"partitions": 8, "join": join}) for join in _JOINS)),
        floor=None,
        within_best=1.2,
        by_default=False,
    )


_Q7 = _tpch("q7", 0.3, "lineitem", "orders", "customer", "supplier", "nation")
_Q9 = _tpch("q9", 0.5, "lineitem", "orders", "part", "partsupp", "supplier", "nation")

WORKLOADS = (
    Workload("cube6", _EVENTS, 64, ("duckdb",), _NOT_DUCKDB, 1.2),
    Workload("cube8", _EVENTS, 256, ("duckdb",), _NOT_DUCKDB, 4),
    Workload("rollup6", ("calls",), 7, ("duckdb",), ("clickhouse",), 1.3),
    Workload("sparse4", ("lineitem",), 16, ("duckdb",), _NOT_DUCKDB, 1.3),
    Workload("distinct6", _EVENTS, 64, ("clickhouse",), ("by-hand", "duckdb"), 30, _LAID_OUT),
    Workload("distinct8", _EVENTS, 256, ("by-hand",), ("clickhouse", "duckdb"), 30, _LAID_OUT),
    Workload("median5", _EVENTS, 32, ("clickhouse",), ("duckdb", "by-hand"), 2.5, (Variant(), *_HOLISTIC)),
    Workload("sparse4-median", ("lineitem",), 16, (), ("by-hand", "duckdb"), None, _HOLISTIC),
    Workload("joinsets", ("views", "members"), 8, ("clickhouse",), ("duckdb", "by-hand"), 5),
    Workload("abtest", ("views", "assignments"), 1, ("duckdb", "by-hand"), ("clickhouse",), 5),
    _clicks("daily", 1, ("clickhouse", "duckdb"), (), floor=1.5, goal=4),
    _clicks("pages", 3, ("duckdb",), _NOT_DUCKDB, floor=3, goal=8),
    _clicks("uuid6", 64, ("by-hand",), ("clickhouse", "duckdb"), floor=80, goal=200),
    _clicks("kpi", 24, ("by-hand",), ("clickhouse", "duckdb"), floor=15, goal=50),
    _tpch("q3", 0.3, "lineitem", "orders", "customer"),
    _tpch("q4", 0.3, "orders", "lineitem"),
    _Q7,
    _Q9,
    _join_methods(_Q7),
    _join_methods(_Q9),
    Workload(
        "abtest-10x",
        ("views", "assignments-10x"),
        1,
        ("by-hand",),
        ("duckdb",),
        None,
        query="abtest",
        task_memory=10**9,
        by_default=False,
    ),
    Workload(
        "rollup6-pivots",
        ("calls",),
        7,
        ("duckdb",),
        (),
        None,
        (Variant(), *(Variant({"pivot": pivot}) for pivot in range(1, 7))),
        query="rollup6",
        times_load=False,
        within_best=1.1,
        by_default=False,
    ),
    Workload(
        "rollup6-rounds",
        ("calls",),
        7,
        ("duckdb",),
        (),
        None,
        (Variant(), Variant({"rollup": "one_round"}), Variant({"rollup": "chained"})),
        query="rollup6",
        times_load=False,
        within_best=1.1,
        by_default=False,
    ),
    Workload("wide11-full", ("ads",), 6144, ("by-hand",), ("duckdb",), 20, query="wide11", by_default=False),
)

BY_NAME = {workload.name: workload for workload in WORKLOADS}
