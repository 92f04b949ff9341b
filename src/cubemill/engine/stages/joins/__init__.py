"""Join a block's inputs, and evaluate its row-wise SQL."""
