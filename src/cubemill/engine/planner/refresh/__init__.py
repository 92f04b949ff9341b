"""Plan a cube's next version from its saved state and its tables' changes."""
