"""Move jobs through their stages. Servers and workers both run this code, against the catalog."""
