"""A, however it is held."""
