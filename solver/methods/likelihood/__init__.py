"""Likelihoods, compiled."""
