"""Benchmarks. Each runnable module prints its figures and its verdicts."""
