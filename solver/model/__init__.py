"""What is solved: a matrix, a loss and a penalty, and the problem that they make together."""
