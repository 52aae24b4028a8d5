"""The units that a file states, and their factors to the scenario's."""
