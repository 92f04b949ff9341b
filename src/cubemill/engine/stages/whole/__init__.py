"""Run some blocks of a query whole, in one task: we read and reduce their inputs, and DuckDB does
the rest.
"""
