"""How a fit is scored against its target."""
