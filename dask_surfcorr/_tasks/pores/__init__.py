"""Tasks that hold a whole block at once, for the sizes and connections of its void."""
