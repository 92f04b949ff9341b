"""Choose the operators that turn a grouping's rows into cells."""
