"""Read a version of a saved report: its checks, and its results as a table."""

import json
import threading
from itertools import islice
from typing import Any

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.experiments import Report
from cubemill.engine.experiments import report as reports
from cubemill.engine.experiments.figures import Figures
from cubemill.engine.experiments.warnings import warnings_of
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.results import read_rows
from cubemill.service.cubes import experiments, results
from cubemill.service.service import Service

MAX_SAVED_RESULTS = 2_000_000
"""A server holds a version's figures while it works out the results."""

_TEXT = ("experiment", "segment", "dimension", "value", "where", "metric", "range", "variant")
_INTERVALS = ("difference", "lift", "sequential")
_NUMBERS = (
    *("mean", "variance", "difference", "difference_low", "difference_high", "lift", "lift_low", "lift_high"),
    *("p_value", "adjusted_p_value", "sequential_low", "sequential_high"),
)
COLUMNS = (
    *(Column(name=name, type="VARCHAR") for name in _TEXT),
    Column(name="members", type="BIGINT"),
    *(Column(name=name, type="DOUBLE") for name in _NUMBERS),
)
_BATCH_ROWS = 8192
_HELD_SECONDS = 30

_paged: dict[str, pa.Table] = {}
"""By job, the results that are being read by pages, so that each page need not work them all out again."""
_paging = threading.Lock()


def report_of(service: Service, job_id: str) -> Report:
    """With as many results as one reply may hold, and a warning if there are more."""
    figures = _figures(service, job_id)
    warnings, most = warnings_of(figures), reports.MAX_RESULTS
    if (count := figures.count()) > most:
        warnings.insert(
            0, f"These are the first {most:,} of {count:,} results. Download the report for them all."
        )
    found = list(islice(reports.results_of(figures), most))
    return Report(checks=reports.checks_of(figures), results=found, warnings=warnings)


def page_of(service: Service, job_id: str, offset: int, limit: int) -> tuple[pa.Table, int]:
    """Some of the results, and the number of them all."""
    # This raises if the result has expired or been erased, whatever is held.
    results.job_result(service, job_id)
    with _paging:
        if (rows := _paged.get(job_id)) is None:
            rows = table_of(service, job_id)
            if offset + limit < rows.num_rows:
                _paged[job_id] = rows
                release = threading.Timer(_HELD_SECONDS, _paged.pop, [job_id])
                release.daemon = True
                release.start()
    return rows.slice(min(offset, rows.num_rows), limit), rows.num_rows


def table_of(service: Service, job_id: str) -> pa.Table:
    schema = pa.schema([(column.name, duck.arrow_type(column.type)) for column in COLUMNS])
    rows, batches = map(_flat, reports.results_of(_figures(service, job_id))), []
    while some := list(islice(rows, _BATCH_ROWS)):
        batches.append(pa.RecordBatch.from_pylist(some, schema))
    return pa.Table.from_batches(batches, schema)


def _figures(service: Service, job_id: str) -> Figures:
    request, rows = experiments.request_of(service, job_id), results.job_result(service, job_id).result.rows
    with service.read_leases.hold(job_id):
        return reports.read_figures(request, read_rows(rows, service.runtime.store), MAX_SAVED_RESULTS)


def _flat(result: reports.MetricResult) -> dict[str, Any]:
    row: dict[str, Any] = dict(vars(result), where=json.dumps(result.where, ensure_ascii=False))
    for name in _INTERVALS:
        row[f"{name}_low"], row[f"{name}_high"] = row[f"{name}_interval"] or (None, None)
    return row
