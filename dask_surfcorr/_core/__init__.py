"""The small parts that every layer shares."""
