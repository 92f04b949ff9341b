"""Records that describe stored data: tables, layouts, shuffle files and results."""
