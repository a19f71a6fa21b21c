"""From recordings to the examples that a model sees."""
