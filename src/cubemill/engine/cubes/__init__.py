"""Answer slices of a built cube."""
