"""The cluster's servers as plain processes on loopback, for `make cluster`, tests and the benchmark."""
