"""What FDK needs beyond a right geometry: weights, and a word where none can help."""
