"""Buildings. They use only the names that any kind of device may use."""
