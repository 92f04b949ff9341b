"""Objects in the store: shuffle files and cells."""
