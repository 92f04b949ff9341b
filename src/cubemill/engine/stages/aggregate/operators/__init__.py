"""The operators of an aggregation pipeline at run time: an `Exec` for each type in `plan/operators.py`."""

from collections.abc import Mapping
from typing import Any

from cubemill.engine.plan import operators
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.aggregate.operators import distinct, holistic, mergeable
from cubemill.engine.stages.aggregate.operators.base import Exec

_EXECS: Mapping[type[operators.Operator], type[Exec[Any]]] = {
    operators.RollUp: mergeable.RollUpExec,
    operators.RollUpPhase: mergeable.RollUpPhaseExec,
    operators.MergeCells: mergeable.MergeCellsExec,
    operators.AggregateDistinct: distinct.AggregateDistinctExec,
    operators.QuantileChain: holistic.QuantileChainExec,
    operators.FindRanks: holistic.FindRanksExec,
    operators.PickValues: holistic.PickValuesExec,
    operators.AggregateGeneral: holistic.AggregateGeneralExec,
}


def open_operator(context: PipelineContext, exchanges: Exchanges, position: int) -> Exec[Any]:
    return _EXECS[type(context.pipeline.operators[position])](context, exchanges, position)
