"""What a scan's files say must be done to its views: exposure times evened out, and shifts undone."""
