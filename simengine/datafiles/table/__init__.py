"""The table within a grid: its header, its notes, its rows and its numbers."""
