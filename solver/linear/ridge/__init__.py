"""Factors that serve every strength of a ridge problem."""
