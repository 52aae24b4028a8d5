"""Each special layout is one step that turns a file into a plain table."""
