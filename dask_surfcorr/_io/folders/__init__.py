"""Finds the scan that a path means: a file, a store, a pattern, or something in a folder."""
