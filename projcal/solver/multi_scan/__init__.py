"""Scans at several positions of the stage, fitted together."""
