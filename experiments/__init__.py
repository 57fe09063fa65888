"""Studies on the public API. Each writes a figure and its data."""
