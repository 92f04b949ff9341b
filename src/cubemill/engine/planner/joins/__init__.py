"""Choose a block's join method, and how its inputs are distributed to tasks."""
