"""The speed of a front, measured in a time-dependent simulation."""
