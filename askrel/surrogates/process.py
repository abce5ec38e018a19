"""A Gaussian process conditioned on data (Rasmussen and Williams 2006, eq. 2.25 and 2.26)."""

from functools import cached_property

import torch
from torch import Tensor

from askrel.surrogates.kernels import Kernel, block_rows, lifted, lowered, weighted_sum

# Added to the diagonal, as a share of it, so that coincident points factorise.
JITTER = 1e-11
_STRIP = 64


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
        jitter *= 30


class Process:
    """The posterior of a zero-mean process with unit scale. It reads no tensor's value."""

    def __init__(self, kernel: Kernel, centres: Tensor, factor: Tensor, values: Tensor) -> None:
        """`centres` are scaled points, and `factor` is that of their covariance with noise."""
        self.kernel, self._centres = kernel, centres
        identity = torch.eye(len(factor), dtype=factor.dtype, device=factor.device)
        self._whiten = torch.linalg.solve_triangular(factor, identity, upper=False).T
        # The process's own variance, by maximum likelihood.
        self.scale = (values @ self._whiten).square().mean()
        self._weights = torch.cholesky_solve(values.unsqueeze(1), factor).squeeze(1)
        self._lowered = lowered(centres).T.contiguous()
        self._ones = centres.new_ones(centres.shape[1])
        # It is triangular, so strips of it can leave out their zeros.
        self._strips = [
            self._whiten[: start + _STRIP, start : start + _STRIP].T.contiguous()
            for start in range(0, len(factor), _STRIP)
        ]

    @cached_property
    def _trend(self) -> tuple[Tensor, Tensor, Tensor]:
        """The mean's trend is a polynomial in the point, so it needs no sum over the centres."""
        kernel, centres, weights = self.kernel, self._centres, self._weights
        curvature = kernel.quadratic * (centres.T * weights) @ centres
        return (1 + kernel.linear) * weights.sum(), kernel.linear * (weights @ centres), curvature

    def mean(self, points: Tensor) -> Tensor:
        s, (constant, slope, curvature) = self.kernel.scaled(points), self._trend
        sums = weighted_sum(self.kernel.correlation, s, self._lowered.T, self._weights)
        return sums.add_(constant).addmv_(torch.addmm(slope, s, curvature).mul_(s), self._ones)

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, in memory that does not grow with points times centres."""
        kernel, rows = self.kernel, block_rows(self._centres)
        whole = lifted(kernel.scaled(points))
        # Filled in place: small results, kept between large blocks, would break up the heap.
        means, explained = points.new_empty(len(points)), points.new_empty(len(points))
        for block, mean, own in zip(
            *(t.split(rows) for t in (whole, means, explained)), strict=True
        ):
            k = kernel.assemble(self._lowered @ block.T, self._centres @ block[:, :-2].T)
            torch.mv(k.T, self._weights, out=mean)
            white = torch.empty_like(k)
            for strip, out in zip(self._strips, white.split(_STRIP), strict=True):
                torch.mm(strip, k[: strip.shape[1]], out=out)
            torch.sum(white.square_(), 0, out=own)
        prior = kernel.diagonal(whole[:, -2])
        return means, torch.maximum(prior - explained, JITTER * prior)

    def covariance(self, points: Tensor) -> Tensor:
        scaled = self.kernel.scaled(points)
        explained = self.kernel.matrix(scaled, self._centres) @ self._whiten
        prior = self.kernel.matrix(scaled, scaled)
        prior.diagonal().mul_(1 + JITTER)
        return prior.addmm_(explained, explained.T, alpha=-1)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each value's error and variance when predicted from the others (their eq. 5.12)."""
        variance = 1 / self._whiten.square().sum(1)
        return self._weights * variance, variance
