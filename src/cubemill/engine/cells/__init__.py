"""Cells in memory. A cell is one group of a GROUP BY: its key, and its aggregates' states.

Each dimension's values are encoded as small integers (`encoding`), which are bit-packed into 64-bit keys
(`packing`). The other modules group, partition, join and roll up cells by those keys.
"""
