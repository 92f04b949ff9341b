"""A stored cube: its manifest, its index, and the read path that answers slices. See docs/index.md."""
