"""A result in files."""
