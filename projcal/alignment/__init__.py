"""Geometry from the scan of a sample, with no markers: the line integrals must agree with one another."""
