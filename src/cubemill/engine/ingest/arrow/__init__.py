"""Read Arrow IPC files and streams."""
