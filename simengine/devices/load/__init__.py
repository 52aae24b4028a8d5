"""Loads, which may be shifted or interrupted."""
