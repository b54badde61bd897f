"""Sums from exact geometry, for `correlate_geometry`."""
