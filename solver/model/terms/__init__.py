"""A fit written as rows, each with a function of its own and a multiplier."""
