"""jaxwave beside its peers. Run them with scripts/benchmark."""
