"""Paths whose support grows to a large share of the rows."""
