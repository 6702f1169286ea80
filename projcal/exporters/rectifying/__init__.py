"""A scan resampled onto an ideal detector."""
