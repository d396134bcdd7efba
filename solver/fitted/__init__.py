"""A fitted model on its own: what predicts and scores, everywhere, and its file."""
