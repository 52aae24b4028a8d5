"""Robust and stochastic day-ahead plans."""
