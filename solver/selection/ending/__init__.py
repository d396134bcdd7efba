"""Where the automatic path ends, and what a choice at one of its ends means."""
