"""What a table of tracks tells beyond its sightings, from `measure` to `solve`."""
