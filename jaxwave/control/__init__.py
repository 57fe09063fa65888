"""Bounds for models with residents, from the optimal control problem for the flux."""
