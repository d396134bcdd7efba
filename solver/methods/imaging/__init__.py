"""Newton's method through products alone, for images."""
