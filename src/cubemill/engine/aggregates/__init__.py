"""Aggregate functions: the interface that they implement, and a file for each group of related ones."""

from cubemill.engine.aggregates.registry import is_mergeable

__all__ = ["is_mergeable"]
