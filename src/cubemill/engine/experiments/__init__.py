"""Experiment reports: one ordinary job finds each group's size and moments, and the tests follow."""

from cubemill.engine.experiments.report import Report, build_report
from cubemill.engine.experiments.request import ExperimentRequest
from cubemill.engine.experiments.sql import experiment_sql

__all__ = ["ExperimentRequest", "Report", "build_report", "experiment_sql"]
