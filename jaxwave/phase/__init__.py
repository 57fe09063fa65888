"""The travelling-wave problem: linear theory, shooting and transitions."""
