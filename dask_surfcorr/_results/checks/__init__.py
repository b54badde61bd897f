"""The reasons to doubt a result."""
