"""Find the few segments that account for a change. Nothing here knows where the cells come from."""
