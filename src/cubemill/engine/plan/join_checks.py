"""What a job finds out about its joins' keys: that declared ones are unique, and whether others fan out."""

from collections.abc import Iterable

from cubemill.engine.metadata.results import KeyFinding
from cubemill.engine.query.analysis.fan_out import FanOut
from cubemill.engine.query.analysis.join_sides import JoinSide
from cubemill.engine.record import Record


class KeyScan(Record):
    """Where the rows of a side are, by names among the plan's tables."""

    side: JoinSide
    rows: str
    added: str | None = None
    """If set, the other rows are known to repeat no key among themselves."""


class UniqueKey(Record):
    """A key that a declared relationship says is unique."""

    join: int
    """Its position among the query's joins."""
    scan: KeyScan


class FanOutCheck(Record):
    block: str
    fan_out: FanOut
    finding: KeyFinding | None = None
    """That of the cube's last version, if it still holds."""
    scans: tuple[KeyScan, KeyScan] | None = None
    """Otherwise, how to read `many` and `one`."""

    @property
    def name(self) -> str:
        return fan_out_name(self.block, self.fan_out)

    @property
    def may_repeat(self) -> bool:
        return self.finding is None or self.finding.joined is not None

    def shared_with(self, others: Iterable["FanOutCheck"]) -> set[int]:
        """Those of its shared measures that are skewed if it and the others all repeat rows."""
        theirs = (each.fan_out.shared for each in others if each.block == self.block and each is not self)
        return set().union(*theirs).intersection(self.fan_out.shared)

    def matters_beside(self, others: Iterable["FanOutCheck"]) -> bool:
        """`others` are the checks that have found repeats, or still may."""
        return bool(self.fan_out.measures or self.shared_with(others))


class JoinChecks(Record):
    unique_keys: tuple[UniqueKey, ...] = ()
    first: bool = False
    """Whether those have a stage before all others. If not, the last task checks them too."""
    fan_outs: tuple[FanOutCheck, ...] = ()


def fan_out_name(block: str, fan_out: FanOut) -> str:
    """What a manifest keeps the finding under."""
    return f"{block} {fan_out.one.source.name} {fan_out.many.source.name} {list(fan_out.many.columns)}"
