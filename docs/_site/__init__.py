"""The Sphinx extensions of the manual. `docs/conf.py` lists them."""
