"""The last resort, for points that Cholesky's method cannot prove."""
