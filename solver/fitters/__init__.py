"""One target's problem, to be solved at any strengths, on any rows."""
