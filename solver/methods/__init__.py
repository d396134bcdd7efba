"""The algorithms. The paper's stand here in NumPy, one to a file."""
