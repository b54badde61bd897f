"""More than two phases: their levels, their interfaces, and the lines where three meet."""
