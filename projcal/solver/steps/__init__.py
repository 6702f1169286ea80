"""The way from sightings to an estimate. `estimation` has the steps in order."""
