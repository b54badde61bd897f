"""A run as stages over the volume, with its checkpoint."""
