"""Runs plans: releases stages, leases tasks to workers and retries them."""
