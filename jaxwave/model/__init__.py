"""Models: their terms, typed expressions, model files and the catalogue."""
