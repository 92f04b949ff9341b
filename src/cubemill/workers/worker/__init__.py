"""What a worker does: it claims a task, runs it under a lease, and reports."""
