"""From rows to intervals in the scenario's units, and onto its steps; with the refusals and warnings."""
