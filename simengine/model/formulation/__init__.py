"""The site as a Pyomo model."""
