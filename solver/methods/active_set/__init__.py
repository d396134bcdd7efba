"""Newton's method on the free coefficients, compiled: for any loss, with groups and a sum.

`point.py` has the loop. It admits the columns that violate the optimality conditions, steps to the
minimum of the quadratic model, and fixes the coefficients that reach the end of their piece.
"""
