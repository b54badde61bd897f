"""The kernels that sum pairs and offsets."""
