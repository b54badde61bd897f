"""The readers. `registry.py` lists them."""
