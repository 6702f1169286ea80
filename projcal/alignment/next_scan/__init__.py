"""The scan that will be reconstructed, where it differs from the calibration scan."""
