"""Completes the docstrings of the public names. docs/reference.md is made from the same entries.

A docstring in the source says what its object is for. Its parameters, options, fields and example
are added here, so that a meaning which many objects share is written once.
"""
