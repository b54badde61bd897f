"""How the volume is cut into tasks, and in what order they go."""
