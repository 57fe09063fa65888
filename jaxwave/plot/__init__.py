"""Figures of results, sweeps and test functions."""
