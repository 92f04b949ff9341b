"""Plan the jobs that build layouts, and advise on which would help."""
