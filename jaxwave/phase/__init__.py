"""The travelling-wave problem, by shooting, and its transitions."""
