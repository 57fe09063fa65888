"""Fronts of general systems, by simulation in a frame that follows them."""
