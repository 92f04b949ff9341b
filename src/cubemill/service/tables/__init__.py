"""Load batches, and change tables."""
