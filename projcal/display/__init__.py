"""HTML for the report and for the last line of a notebook's cell, and the progress bar."""
