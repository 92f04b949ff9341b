"""Read a block's inputs from the store, a morsel at a time."""
