"""Checks of a fitted model, as a careful statistician would make them. docs/checks.md lists them.

The certificate says that the optimizer is right. These ask whether the model is.
"""
