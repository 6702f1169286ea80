"""Which files of a folder are the views, and in what order."""
