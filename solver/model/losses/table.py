"""The rows of the table that a compiled loss reads. It has a column for each row of the data.

They stand apart from the losses so that editing a loss leaves the kernels' cache valid.
"""

TARGET, WEIGHT, CONSTANT, N_ROWS = range(4)
