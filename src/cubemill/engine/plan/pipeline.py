"""A pipeline: the graph of operators that turns one grouping's rows into cells.

For `count(DISTINCT user)` beside `sum(x)`, with an exchange on each arrow:

    scan ─┬─▶ RollUp ────────────┬─▶ MergeCells ─▶ result
          └─▶ AggregateDistinct ─┘
"""

from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from cubemill.engine.plan.operators import (
    CascadingOperator,
    ClassOperator,
    Exchange,
    FindRanks,
    MergeCells,
    Operator,
    PickValues,
    RankRequests,
)
from cubemill.engine.record import CheckedRecord, Record, stored_as


class ScanOutput(CheckedRecord):
    """An operator that the scan sends rows to: all of them, or only those with hot keys, or the others."""

    operator: Annotated[int, stored_as("stream")]
    keys: Literal["all", "hot", "cold"] = "all"


class HotKeys(Record):
    """Keys that have too many rows for one bucket, and so go to an operator of their own."""

    fields: tuple[int, ...]
    hashes: tuple[int, ...]


def _stored_names(record: type[CheckedRecord]) -> list[str]:
    return [field.alias or name for name, field in record.model_fields.items()]


_EXCHANGE_NAMES = _stored_names(Exchange)
_OPERATOR_NAMES = {each.model_fields["kind"].default: _stored_names(each) for each in get_args(Operator)}


def _upgrade_format_1(stored: Any) -> Any:
    """A plan of format 1 gave every operator the fields of all kinds, and those of its exchange too."""
    if not isinstance(stored, dict) or "exchange" in stored or stored.get("step") not in _OPERATOR_NAMES:
        return stored
    own = {name: stored[name] for name in _OPERATOR_NAMES[stored["step"]] if name in stored}
    return own | {"exchange": {name: stored[name] for name in _EXCHANGE_NAMES if name in stored}}


_StoredOperator = Annotated[Operator, Field(discriminator="kind"), BeforeValidator(_upgrade_format_1)]


class Pipeline(CheckedRecord):
    operators: Annotated[tuple[_StoredOperator, ...], stored_as("streams")]
    """Plans and shuffle files name an operator by its position here."""
    scan_outputs: Annotated[tuple[ScanOutput, ...], stored_as("feeds")]
    hot: dict[int, HotKeys] = {}
    """By aggregate class."""
    bounds: dict[int, str] = {}
    """By aggregate class, the values that divide the ranges of rank selection."""
    total: int | None = None
    """The operator that completes the grand total, which has a cell even when there are no rows."""

    def receiver(self, output: ScanOutput) -> ClassOperator:
        operator = self.operators[output.operator]
        assert isinstance(operator, ClassOperator)
        return operator

    def senders(self) -> dict[int, set[int]]:
        """For each operator, the others that must finish before it starts."""
        found: dict[int, set[int]] = {position: set() for position in range(len(self.operators))}
        for position, operator in enumerate(self.operators):
            for target in operator.outputs:
                found[target].add(position)
        for position, operator in enumerate(self.operators):
            if isinstance(operator, PickValues):
                found[position] |= found[operator.requests]
        return found

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        for position, operator in enumerate(self.operators):
            sender = f"operator {position}"
            if operator.into is not None:
                self._expect(sender, operator.into, MergeCells)
            if isinstance(operator, FindRanks | PickValues):
                self._expect(sender, operator.requests, RankRequests)
            if isinstance(operator, CascadingOperator):
                for target in operator.then:
                    self._expect(sender, target, type(operator))
        for output in self.scan_outputs:
            self._expect("the scan", output.operator, ClassOperator)
            if output.keys != "all" and self.receiver(output).class_index not in self.hot:
                raise ValueError(f"operator {output.operator} takes {output.keys} keys, but none are hot")
        senders, scanned = self.senders(), {output.operator for output in self.scan_outputs}
        if idle := [position for position, own in senders.items() if not own and position not in scanned]:
            raise ValueError(f"nothing sends cells to operator {idle[0]}")
        try:
            TopologicalSorter(senders).prepare()
        except CycleError as error:
            raise ValueError(f"the operators {error.args[1]} form a cycle") from None
        return self

    def _expect(self, sender: str, position: int, kind: type) -> None:
        found = self.operators[position] if 0 <= position < len(self.operators) else None
        if not isinstance(found, kind):
            raise ValueError(
                f"{sender} needs {kind.__name__} at position {position}, "
                f"but found {type(found).__name__ if found else 'nothing'}"
            )
