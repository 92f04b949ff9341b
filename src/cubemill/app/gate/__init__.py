"""The gate: middleware that checks a request's key, origin, rate and size before its route sees it."""
