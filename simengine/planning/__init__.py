"""The planning functions. Each turns a view into a problem, and its answer into a Plan."""
