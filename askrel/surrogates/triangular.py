"""Triangular matrices. On a processor the work goes to scipy's BLAS and LAPACK.

torch has no product that skips a triangle's zeros, and on AMD's processors its own Cholesky
factorisation takes up to twice as long.
"""

import torch
from scipy.linalg import blas, lapack
from torch import Tensor


def times(lower: Tensor, matrix: Tensor) -> Tensor:
    """lower @ matrix, which may take the place of `matrix`."""
    if matrix.device.type != "cpu" or not matrix.numel():
        return lower @ matrix
    # Transposed, both are in Fortran's order, and need no copy.
    product = blas.dtrmm(1.0, lower.numpy().T, matrix.numpy().T, side=1, overwrite_b=True)
    return torch.from_numpy(product.T)


def factors(matrices: Tensor, added: Tensor) -> Tensor:
    """The Cholesky factors of (B, n, n) `matrices`, with (B, n) `added` to their diagonals.

    Only the lower triangles mean anything, and none of it where a matrix is not positive definite.
    """
    work = matrices.clone(memory_format=torch.contiguous_format).mT
    work.diagonal(dim1=1, dim2=2).add_(added)
    if work.device.type != "cpu":
        return torch.linalg.cholesky_ex(work).L
    for matrix in work.numpy():
        lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    return work
