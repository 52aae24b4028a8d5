"""Rates of the US Utility Rate Database, read as the keys of a market."""
