"""The loops that numba compiles. They trust their input: the modules above validate it."""
