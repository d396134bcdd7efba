"""The RQ worker, its compute process, and the step from a fit's spec to the solver."""
