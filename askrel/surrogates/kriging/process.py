"""A Gaussian process conditioned on data (Rasmussen and Williams 2006, eq. 2.25 and 2.26)."""

from functools import cached_property

import torch
from torch import Tensor

from askrel.surrogates import triangular
from askrel.surrogates.kernels import Kernel, block_rows, lowered, squared_norms, weighted_sum

# Added to the diagonal, as a share of it, so that coincident points factorise.
JITTER = 1e-11

_JITTER_GROWTH = 30  # after each failure to factorise


def factorise(matrix: Tensor) -> Tensor:
    """The Cholesky factor, with as little jitter as it takes."""
    jitter = JITTER
    while True:
        padded = matrix + torch.diag(jitter * matrix.diagonal())
        factor, failed = torch.linalg.cholesky_ex(padded)
        if not failed:
            return factor
        if jitter > 1:
            raise ArithmeticError("the kernel matrix is not finite")
        jitter *= _JITTER_GROWTH


class Process:
    """The posterior of a zero-mean process with unit scale. It reads no tensor's value."""

    def __init__(self, kernel: Kernel, centres: Tensor, factor: Tensor, values: Tensor) -> None:
        """`centres` are scaled points, and `factor` is that of their covariance with noise."""
        self.kernel, self._centres = kernel, centres
        identity = torch.eye(len(factor), dtype=factor.dtype, device=factor.device)
        self._whiten = torch.linalg.solve_triangular(factor, identity, upper=False).contiguous()
        # The process's own variance, by maximum likelihood.
        self.scale = (self._whiten @ values).square().mean()
        self._weights = torch.cholesky_solve(values.unsqueeze(1), factor).squeeze(1)
        self._lowered = lowered(centres)
        self._ones = centres.new_ones(centres.shape[1])

    @cached_property
    def _trend(self) -> tuple[Tensor, Tensor, Tensor]:
        """The mean's trend is a polynomial in the point, so it needs no sum over the centres."""
        kernel, centres, weights = self.kernel, self._centres, self._weights
        curvature = kernel.quadratic * (centres.T * weights) @ centres
        return (1 + kernel.linear) * weights.sum(), kernel.linear * (weights @ centres), curvature

    def mean(self, points: Tensor) -> Tensor:
        s, (constant, slope, curvature) = self.kernel.scaled(points), self._trend
        sums = weighted_sum(self.kernel.correlation, s, self._lowered, self._weights)
        return sums.add_(constant).addmv_(torch.addmm(slope, s, curvature).mul_(s), self._ones)

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, in memory that does not grow with points times centres."""
        kernel, rows = self.kernel, block_rows(self._centres)
        s, own_norms = kernel.scaled(points), self._lowered[-1, :, None]
        norms = squared_norms(s)[:, 0]
        # Filled in place: small results, kept between large blocks, would break up the heap.
        means, explained = torch.empty_like(norms), torch.empty_like(norms)
        for block, norm, mean, own in zip(
            *(t.split(rows) for t in (s, norms, means, explained)), strict=True
        ):
            products = self._centres @ block.T
            k = kernel.assemble(torch.add(norm, products, alpha=-2).add_(own_norms), products)
            torch.mv(k.T, self._weights, out=mean)
            torch.sum(triangular.times(self._whiten, k).square_(), 0, out=own)
        prior = kernel.diagonal(norms)
        return means, torch.maximum(prior - explained, JITTER * prior)

    def covariance(self, points: Tensor) -> Tensor:
        scaled = self.kernel.scaled(points)
        explained = triangular.times(self._whiten, self.kernel.matrix(self._centres, scaled))
        prior = self.kernel.matrix(scaled, scaled)
        prior.diagonal().mul_(1 + JITTER)
        return prior.addmm_(explained.T, explained, alpha=-1)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each value's error and variance when predicted from the others (their eq. 5.12)."""
        variance = 1 / self._whiten.square().sum(0)
        return self._weights * variance, variance
