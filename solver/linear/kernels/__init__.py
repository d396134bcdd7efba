"""The compiled linear solves."""
