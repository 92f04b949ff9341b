"""The map side of a grouping: encode each chunk of rows, and send it to the streams that start from rows."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import RANGE, VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.query.model import Expression, Grouping
from cubemill.engine.stages.exchange import Exchange
from cubemill.engine.stages.scan import Columns, evaluate
from cubemill.engine.work import Feed


def feed(exchange: Exchange, grouping: Grouping, chunks: Iterable[pa.RecordBatch] | None) -> None:
    flow, families = exchange.flow, exchange.recipe.families
    used = sorted({name for each in flow.feeds for name in flow.streams[each.stream].fields if name >= 0})
    expressions: list[Expression] = [grouping.dimensions[index] for index in used]
    for family in families:
        expressions += [
            *filter(None, [family.value]),
            *(each for slot in family.carried for each in slot.arguments),
        ]

    for columns, rows in evaluate(exchange.attempt, grouping, expressions, chunks):
        keys = {index: columns[grouping.dimensions[index]] for index in used}
        for position, family in enumerate(families):
            value = {VALUE: columns[family.value]} if family.value else {}
            cells = Cells.of(keys | value, [slot.start(columns, rows) for slot in family.carried], rows)
            feeds = [each for each in flow.feeds if flow.streams[each.stream].family == position]
            _send(exchange, position, feeds, cells, columns)


def _send(exchange: Exchange, position: int, feeds: list[Feed], cells: Cells, columns: Columns) -> None:
    flow, family = exchange.flow, exchange.recipe.families[position]
    if family.value is not None:
        value = columns[family.value]
        if position in flow.bounds:
            bounds = ranges.from_text(flow.bounds[position])
            cells = cells.labelled(RANGE, ranges.range_of(value, bounds), len(bounds) + 1)
        # Rows with no value matter only in that their cells exist, which another family may see to.
        if value.null_count and any(other.value is None for other in exchange.recipe.families):
            cells = cells.where(arrays.validity(value))

    parts = {"all": cells}
    if position in flow.hot:
        hot = np.isin(hashes(cells, [VALUE]), np.array(flow.hot[position], np.uint64))
        parts |= {"hot": cells.where(hot), "cold": cells.where(~hot)}
    for each in feeds:
        exchange.send(each.stream, parts[each.members])
