"""Explain the change in a measure between two slices of a cube."""
