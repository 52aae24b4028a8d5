"""The evolutionary dispatch plan of Liu et al. 2021."""
