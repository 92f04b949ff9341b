"""Time in a slice: the calendar, each cell's period, and the windows that measures replace it by."""
