"""A result as text and as HTML."""
