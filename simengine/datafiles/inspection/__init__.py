"""What `simengine inspect` finds in a file, without a scenario."""
