"""One covariance function for many outputs, and its training.

The outputs share a correlation matrix, and so one factorisation, while each has its own variance
(the parallel partial emulator of Gu and Berger 2016). The kernel is

    correlation(|s - t|) + quadratic (s.t)^2 + f.g + constant,

where f, g are all the features, scaled: a linear trend with a prior on each coefficient. s, t are
one kind of them, scaled anew, beside their projections on the directions in which the outputs vary
most (an active subspace; Zahm et al. 2020).

`theta` holds logarithms: of the nugget, of `quadratic`, and of the projections' scale; then of the
scales of s, and of the scales of f.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from askrel.arrays import TINY, Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.kernels import CORRELATIONS, SMOOTH, lifted, lowered, squared_norms
from askrel.surrogates.kriging.likelihood import usual_scale
from askrel.surrogates.kriging.process import JITTER

NUGGET, QUADRATIC, ACTIVE, SCALES = range(4)
_CONSTANT = 10.0  # the prior variance of the mean, beside that of the trend at a typical point
# Of the three leading parameters: where they start, their normal priors, and their bounds.
_START, _CENTRES, _SPREADS = np.array([[-10.0, -2.0, -1.5], [-20.0, 0.0, -1.5], [8.0, 5.0, 2.0]])
_BOUNDS = [(-25.0, 0.0), (-12.0, 8.0), (-9.0, 2.0)]
_SCALE_BOUNDS, _TREND_BOUNDS = (-9.0, 2.0), (-9.0, 6.0)
_SCALE_SPREAD, _TREND_SPREAD = 1.5, 4.0  # of the mean of each block of scales
_SINGULAR = 1e6  # the cost, where the matrix does not factorise
_GAIN = 1e-3  # nats for each output, below which a step is not worth taking


@dataclass(frozen=True)
class Shape:
    """All that fixes a shared kernel."""

    correlation: str
    kind: int  # of features, in which it is not linear
    theta: Array
    directions: Array  # (dimension, rank)

    @staticmethod
    def first(kinds: int, dimension: int) -> "Shape":
        scales = np.full(dimension, usual_scale(dimension))
        trend = np.full(kinds * dimension, 1 - math.log(dimension) / 2)
        return Shape("gaussian", 0, np.r_[_START, scales, trend], np.zeros((dimension, 0)))

    @property
    def is_smooth(self) -> bool:
        return self.correlation in SMOOTH

    @property
    def dimension(self) -> int:
        return len(self.directions)


class SharedKernel:
    """Its points have each kind of features side by side."""

    def __init__(self, shape: Shape, device: torch.device) -> None:
        d, self._correlation = shape.dimension, CORRELATIONS[shape.correlation]
        head, self._scales, self._trend = (
            tensor(shape.theta, device).exp().split([SCALES, d, len(shape.theta) - SCALES - d])
        )
        self.nugget, self._quadratic, active = head.unbind()
        self._directions = active * tensor(shape.directions, device)
        self._columns = shape.kind * d, d
        self._constant = _CONSTANT + self._trend.square().sum()

    def scaled(self, points: Tensor) -> tuple[Tensor, Tensor]:
        own = points.narrow(1, *self._columns)
        return torch.cat([own * self._scales, own @ self._directions], 1), points * self._trend

    def matrix(self, a: tuple[Tensor, Tensor], b: tuple[Tensor, Tensor]) -> Tensor:
        (s, f), (t, g) = a, b
        products = s @ t.T
        r2 = torch.add(squared_norms(s), products, alpha=-2).add_(squared_norms(t).T)
        matrix = self._correlation.value(r2).addcmul_(products * self._quadratic, products)
        return matrix.addmm_(f, g.T).add_(self._constant)

    def diagonal(self, a: tuple[Tensor, Tensor]) -> Tensor:
        norms, trend = (squared_norms(own).squeeze(1) for own in a)
        return 1 + self._constant + trend + self._quadratic * norms.square()

    def of_data(self, a: tuple[Tensor, Tensor]) -> Tensor:
        matrix = self.matrix(a, a)
        matrix.diagonal().mul_(1 + JITTER).add_(self.nugget)
        return matrix

    def slopes(self, points: Tensor, weights: Tensor) -> Tensor:
        """Of the trend, along each input: (dimension, outputs)."""
        each = self._trend.square().unsqueeze(1) * (points.T @ weights)
        return each.reshape(-1, len(self._scales), weights.shape[1]).sum(0)

    def deviance(self, points: Tensor, values: Tensor) -> Tensor:
        """Minus the mean log likelihood of the columns, then its gradient. NaN if singular.

        Each variance is profiled out. The gradient is eq. 5.9 of Rasmussen and Williams (2006).
        """
        (n, count), (s, f) = values.shape, self.scaled(points)
        factor, failed = torch.linalg.cholesky_ex(self.of_data((s, f)))
        identity = torch.eye(n, dtype=points.dtype, device=points.device)
        whiten = torch.linalg.solve_triangular(factor, identity, upper=False)
        innovations = whiten @ values
        variances = innovations.square().mean(0) + TINY
        value = n * variances.log().mean() / 2 + factor.diagonal().log().sum()

        # by_matrix is twice the derivative with respect to the kernel matrix.
        alpha = whiten.T @ (innovations / variances.sqrt())
        by_matrix = torch.addmm(whiten.T @ whiten, alpha, alpha.T, alpha=-1 / count)
        by_nugget = by_matrix.diagonal().sum() * self.nugget / 2
        by_matrix.diagonal().mul_(1 + JITTER)
        products = s @ s.T
        weighted = by_matrix * products * self._quadratic
        by_r2 = self._correlation.slope(lifted(s) @ lowered(s)).mul_(by_matrix)
        by_s = 2 * ((weighted - by_r2) @ s + by_r2.sum(1, keepdim=True) * s)
        by_scales, by_active = (by_s * s).sum(0).tensor_split([len(self._scales)])
        by_trend = ((by_matrix @ f) * f).sum(0) + by_matrix.sum() * self._trend.square()
        value = torch.where(failed == 0, value, math.nan)
        head = [value, by_nugget, (weighted * products).sum() / 2, by_active.sum()]
        return torch.cat([torch.stack(head), by_scales, by_trend])


def train(
    shape: Shape, points: Tensor, values: Tensor, worth: float, steps: int, only_trend: bool = False
) -> tuple[Shape, float]:
    """Improve `theta` by L-BFGS. Also minus the log posterior, for one column.

    The columns of `values` count as `worth` independent ones, against the prior.
    """
    n, d = len(points), shape.dimension

    def objective(theta: Array) -> tuple[float, Array]:
        kernel = SharedKernel(replace(shape, theta=theta), points.device)
        result = array(kernel.deviance(points, values))
        if not np.isfinite(result).all():
            return _SINGULAR, np.zeros_like(theta)
        value, gradient = _penalty(theta, d)
        # Per point, so that the optimiser's first step has a sensible length.
        return (result[0] + value / worth) / n, (result[1:] + gradient / worth) / n

    bounds = np.array(_BOUNDS + [_SCALE_BOUNDS] * d + [_TREND_BOUNDS] * points.shape[1])
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": _GAIN / n}
    start = shape.theta.clip(*bounds.T)
    if only_trend:
        bounds[: SCALES + d] = start[: SCALES + d, None]
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return replace(shape, theta=best.x), best.fun * n


def _penalty(theta: Array, dimension: int) -> tuple[float, Array]:
    """Minus the log of a weak prior, and its gradient.

    The scales of each block gather round their own mean, with heavy tails to let an input go.
    """
    head, blocks = (theta[:SCALES] - _CENTRES) / _SPREADS, theta[SCALES:].reshape(-1, dimension)
    means = blocks.mean(1, keepdims=True)
    spreads = np.array([[_SCALE_SPREAD]] + [[_TREND_SPREAD]] * (len(blocks) - 1))
    levels, apart = (means - usual_scale(dimension)) / spreads, blocks - means
    tails = 1 + apart * apart / 2
    pull = 2 * apart / tails
    by_blocks = pull + (levels / spreads - pull.sum(1, keepdims=True)) / dimension
    value = (head @ head + (levels**2).sum()) / 2 + 2 * np.log(tails).sum()
    return float(value), np.r_[head / _SPREADS, by_blocks.ravel()]
