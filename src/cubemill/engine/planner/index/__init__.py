"""Plan the jobs that build, change, merge and read a cube's index."""
