"""The numerics that every fit shares, on orbits and on geometries alike."""
