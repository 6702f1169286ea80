"""The kinds of distortion that a detector may have, and what the tracks suggest for each."""
