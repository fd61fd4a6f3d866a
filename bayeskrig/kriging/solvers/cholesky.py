"""Dense Cholesky factors. NumPy's take two or three times as long, as it transposes and copies."""

import numpy as np
from scipy.linalg import lapack

from blackbox.contract import Array


def factor_in_place(matrix: Array, clean: bool = False) -> None:
    """The lower triangle, in Fortran order, becomes its factor. `clean` zeroes the other one."""
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=clean, overwrite_a=1)
    assert factor is matrix
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def cholesky(matrices: Array, jitter: float = 0.0) -> Array:
    """The lower factors of symmetric matrices (N, m, m), with `jitter` on their diagonals."""
    factors = np.array(matrices, float, order="C").mT
    np.einsum("nii->ni", factors)[...] += jitter
    for factor in factors:
        factor_in_place(factor, clean=True)
    return factors
