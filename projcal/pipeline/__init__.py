"""The stages in order, for each command."""
