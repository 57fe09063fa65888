"""The leading edge: its kinds, its growth, the dispersion relation and the linear speed."""
