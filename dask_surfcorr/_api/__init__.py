"""The entry points, and the result that they give."""
