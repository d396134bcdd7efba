"""Puts a `FittedModel` to work on tables: what needs the readers, for every surface alike."""
