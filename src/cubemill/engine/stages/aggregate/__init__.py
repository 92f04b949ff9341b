"""The tasks of a grouping: partial aggregation, exchanges, operators and final aggregation."""
