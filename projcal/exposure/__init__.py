"""Stored values become transmission."""
