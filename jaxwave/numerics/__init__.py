"""Roots, steppers, quadrature, splines, linear solves and gradients. It knows no front."""
