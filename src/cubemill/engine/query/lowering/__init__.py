"""Turn a resolved syntax tree into the blocks of a `Query`."""
