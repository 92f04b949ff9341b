"""Aggregates: one contract, and one family of functions to a file."""

from cubemill.engine.aggregates.registry import is_mergeable

__all__ = ["is_mergeable"]
