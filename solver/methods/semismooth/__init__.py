"""DSSN, PSSN and SSNAL compiled, for squared error and a penalty on each coefficient."""
