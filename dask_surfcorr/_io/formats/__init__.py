"""One reader a file. `registry.py` lists them."""
