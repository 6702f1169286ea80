"""Each check looks at a finished estimate, and returns findings."""
