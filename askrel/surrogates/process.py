"""A Gaussian process conditioned on data (Rasmussen and Williams 2006, eq. 2.25 and 2.26)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from askrel.surrogates.kernels import Kernel, block_rows

# Added to the diagonal, as a share of it, so that coincident points factorise.
JITTER = 1e-11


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
        # Each value's standardised error, when predicted from those before it.
        self.innovations = values @ self._whiten
        self._weights = torch.cholesky_solve(values.unsqueeze(1), factor).squeeze(1)

    def _blocks(self, scaled: Tensor) -> Iterator[Tensor]:
        for block in scaled.split(block_rows(self._centres)):
            yield self.kernel.matrix(block, self._centres)

    def mean(self, points: Tensor) -> Tensor:
        return torch.cat([k @ self._weights for k in self._blocks(self.kernel.scaled(points))])

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, in memory that does not grow with points times centres."""
        scaled = self.kernel.scaled(points)
        means, explained = [], []
        for k in self._blocks(scaled):
            means.append(k @ self._weights)
            explained.append((k @ self._whiten).square_().sum(1))
        prior = self.kernel.diagonal(scaled)
        return torch.cat(means), torch.maximum(prior - torch.cat(explained), JITTER * prior)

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
