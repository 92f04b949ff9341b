"""Cardinality estimates, from tables' statistics and from samples."""
