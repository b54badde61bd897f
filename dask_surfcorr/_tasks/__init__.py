"""What a worker does with a box of the volume."""
