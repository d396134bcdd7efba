"""The penalty φ: its proximal map, the Jacobian of that, and its optimality conditions."""
