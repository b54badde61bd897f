"""Results: their values and errors, their warnings, their files and their views."""
