"""The service, tested through real processes, embedded and as a cluster."""
