"""Units that turn one carrier into others."""
