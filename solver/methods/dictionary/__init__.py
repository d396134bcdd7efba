"""Many points or targets on one small matrix."""
