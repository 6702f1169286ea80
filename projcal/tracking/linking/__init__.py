"""Spots in a few views become orbits about one axis."""
