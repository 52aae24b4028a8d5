"""From the Pyomo model to matrices, which each solve fills with its own numbers."""
