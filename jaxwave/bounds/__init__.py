"""Variational bounds on the speed of one species."""
