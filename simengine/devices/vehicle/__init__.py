"""Electric vehicles at their charging points."""
