"""From scenario files to a scenario."""
