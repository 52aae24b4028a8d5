"""Stores of any carrier."""
