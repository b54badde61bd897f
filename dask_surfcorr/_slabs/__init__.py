"""How tasks read a sample: its lattice, its slabs, and the plan that cuts it into tasks."""
