"""How far a fit can be trusted, and what that means for a reconstruction."""
