"""The steady front of a system, as a boundary-value problem in its own frame."""
