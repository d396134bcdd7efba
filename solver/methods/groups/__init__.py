"""Groups, compiled."""
