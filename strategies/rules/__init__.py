"""Strategies that act by rule in each step, and solve nothing."""
