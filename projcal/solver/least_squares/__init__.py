"""The scanner's unknowns, and the equations that fit them to the sightings."""
