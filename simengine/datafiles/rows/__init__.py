"""A time and a value for each row that a reference names, from all its files."""
