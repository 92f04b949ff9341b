"""Facts that the planner needs about a block: its inputs, join keys and pushed-down filters."""
