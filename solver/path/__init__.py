"""Chooses the route to a run of points, and follows it."""
