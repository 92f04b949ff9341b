"""Cells in memory: values as codes, codes packed into keys, and the lattice over them."""
