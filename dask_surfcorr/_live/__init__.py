"""A run in the background, and its view in a notebook."""
