"""A/B test reports. One ordinary job computes each variant's size, mean and variance; the tests use those."""

from cubemill.engine.experiments.query import experiment_query
from cubemill.engine.experiments.report import Report, build_report
from cubemill.engine.experiments.request import ExperimentRequest
from cubemill.engine.experiments.sql import experiment_sql

__all__ = ["ExperimentRequest", "Report", "build_report", "experiment_query", "experiment_sql"]
