"""Keeping the finished batches of a study safe, until they make a whole results file."""
