"""The way from stored views to the images that a target takes."""
