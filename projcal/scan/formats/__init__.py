"""Where the frames lie in a file, and how they are read."""
