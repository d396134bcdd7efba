"""How SciPy's BLAS and LAPACK take their integers."""

import functools

import scipy


@functools.cache
def has_wide_integers() -> bool:
    """Since 1.18, SciPy can be built to export its routines with integers of 64 bits, not 32."""
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return bool(blas.get("cython blas ilp64"))
