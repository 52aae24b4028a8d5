"""The strategy to run if in doubt."""
