"""Degrees of freedom, information criteria and leave-one-out error."""
