"""Turns requests into plans, and runs one task of a plan at a time. See docs/architecture.md."""
