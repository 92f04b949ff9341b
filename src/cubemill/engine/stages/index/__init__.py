"""The tasks that build, change, merge and read a cube's index."""
