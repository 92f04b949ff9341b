"""Records that describe stored data: tables, layouts, shuffle files, results and cubes' indexes."""
