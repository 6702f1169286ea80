"""HTML for the report, and for scans and results as the last line of a notebook's cell."""
