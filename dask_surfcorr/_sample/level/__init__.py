"""Finds the grey level that parts the phases."""
