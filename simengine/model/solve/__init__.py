"""Solving the matrices with HiGHS."""
