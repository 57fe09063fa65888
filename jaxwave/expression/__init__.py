"""Text to terms: tokens, the parser and the program that it makes. It knows no model."""
