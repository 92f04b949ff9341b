"""Saved experiment reports, which follow their tables."""
