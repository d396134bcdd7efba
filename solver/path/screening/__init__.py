"""Solves on likely columns, and proves the others at rest."""
