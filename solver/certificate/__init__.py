"""Measures a point, and decides whether it has converged."""
