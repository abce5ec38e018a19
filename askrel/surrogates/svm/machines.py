"""Support vector machines: L1 epsilon-regression, classification, and their leave-one-out."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from askrel.arrays import Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.kernels import CORRELATIONS, decay, lifted, lowered, weighted_sum
from askrel.surrogates.svm import quadratic
from askrel.surrogates.svm.quadratic import Solution

# The polynomial in t = sqrt(2 nu) |x - x'| / length of each half-integer Matérn correlation.
_MATERN = {1.5: (1, 1), 2.5: (1 / 3, 1, 1), 3.5: (1 / 15, 2 / 5, 1, 1)}

_BLOCK, _FEWEST_ROWS = 1 << 15, 16  # entries of a Matérn matrix at a time
_PREDICTED_ROWS = 1024  # points at a time
_LARGEST_EXPONENT = 600  # so that a Matérn product does not underflow

# The violation of the optimality conditions at which a solve ends.
_FINE, _ROUGH = 1e-9, 1e-5  # a regression that is kept, and one that is only compared
_SEPARATED = 1e-7  # a classifier
_UNSOLVED, _UNSOLVED_ERROR = 1e-3, 1e9  # a regression that is left with more gets this error

# The spans.
_JITTER = 1e-11
_LEAST_DIVISOR = 1e-12


@dataclass(frozen=True)
class Shape:
    """A Gaussian kernel; or, given a `smoothness` for each input, a product of Matérn kernels."""

    scales: Tensor  # (d,) inverse lengths
    smoothness: tuple[float, ...] = ()

    def matrix(self, a: Tensor, b: Tensor) -> Tensor:
        a, b = a * self.scales, b * self.scales
        if not self.smoothness:
            return CORRELATIONS["gaussian"].value(lifted(a) @ lowered(b))
        roots = a.new_tensor([math.sqrt(2 * nu) for nu in self.smoothness])
        columns = (b * roots).T.contiguous()
        rows = (a * roots).split(max(_FEWEST_ROWS, _BLOCK // len(b)))
        return torch.cat([self._matern(block, columns) for block in rows])

    def _matern(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Eq. 4 and 5 of Bourinet (2019), with one exponential for all the inputs."""
        product = rows.new_ones(len(rows), columns.shape[1])
        total, t, factor = torch.zeros_like(product), product.clone(), product.clone()
        one = rows.new_ones(())
        for k, nu in enumerate(self.smoothness):
            total.add_(torch.sub(rows[:, k, None], columns[k], out=t).abs_())
            highest, second, *rest = _MATERN[nu]
            torch.add(second * one, t, alpha=highest, out=factor)
            for _ in rest:
                torch.addcmul(one, factor, t, out=factor)
            product.mul_(factor)
        return product.mul_(decay(total.clamp_(max=_LARGEST_EXPONENT)))


@dataclass(frozen=True)
class Machine:
    """f(x) = sum(weights * kernel(centres, x)) + bias, over all the support vectors."""

    shape: Shape
    centres: Tensor
    weights: Tensor
    bias: float

    def __call__(self, points: Array) -> Array:
        x, shape = tensor(points, self.centres.device), self.shape
        if not shape.smoothness:
            sums = weighted_sum(
                "gaussian", x * shape.scales, lowered(self.centres * shape.scales), self.weights
            )
        else:
            sums = torch.cat(
                [shape.matrix(b, self.centres) @ self.weights for b in x.split(_PREDICTED_ROWS)]
            )
        return array(sums) + self.bias


def regress(
    kernel: Tensor, values: Tensor, bound: Tensor, tube: Tensor, roughly: bool = False
) -> Solution:
    """A batch of regressions of the same `values`; `bound` (B,) is C.

    `tube` (B, 2, n) is epsilon, below each value and above it.
    """
    signs = torch.stack([torch.ones_like(values), -torch.ones_like(values)])
    prices = tube - signs * values
    return quadratic.solve(kernel, signs, prices, bound, _ROUGH if roughly else _FINE, roughly)


def separate(kernel: Tensor, labels: Tensor, bound: Tensor) -> Solution:
    """A batch of classifiers of the same `labels`, each 1 or -1."""
    prices = kernel.new_full((len(kernel), 1, len(labels)), -1.0)
    return quadratic.solve(kernel, labels[None], prices, bound, _SEPARATED, relative=True)


def influences(kernel: Tensor, solution: Solution, bound: Tensor) -> Tensor:
    """How far each point draws the model towards itself, (B, n): its weight times its span.

    Leaving a point out takes that away, if the other support vectors stay as they are (Vapnik
    and Chapelle 2000; Chang and Lin 2005).
    """
    a, slopes = solution.a, solution.slopes
    unit = a.mean((1, 2), keepdim=True)
    support = a / unit > slopes
    free = (support & ((bound[:, None, None] - a) / unit > -slopes)).any(1).to(a.dtype)
    across = kernel * free[:, :, None]
    among = across * free[:, None]
    among.diagonal(dim1=1, dim2=2).add_(1 - free + _JITTER)
    factor = torch.linalg.cholesky_ex(among).L
    # A free vector's column is its unit vector; a bounded one's, its kernel with the free ones.
    across.mul_(1 - free[:, None]).diagonal(dim1=1, dim2=2).add_(free)
    whitened = torch.linalg.solve_triangular(
        factor, torch.cat([across, free[..., None]], 2), upper=False
    )
    whitened, ones = whitened[..., :-1], whitened[..., -1:]
    norms, along = whitened.square().sum(1), (ones.mT @ whitened)[:, 0]
    total = ones.square().sum(1).clamp(min=_LEAST_DIVISOR)  # these last terms are the bias's
    of_free = 1 / (norms - along.square() / total).clamp(min=_LEAST_DIVISOR)
    of_bounded = kernel.diagonal(dim1=1, dim2=2) - norms + (1 - along).square() / total
    spans = torch.where(free > 0, of_free, of_bounded).clamp(0, 2)
    return solution.weights * spans * support.any(1)


def span_errors(kernel: Tensor, solution: Solution, bound: Tensor, tube: Tensor) -> Tensor:
    """The estimate of a regression's absolute leave-one-out error at each point, (B, n).

    That of Chang and Lin (2005), taken over all the support vectors: the slacks of the free
    ones are zero, so without the bounded ones a model that fits nothing would go unpunished.
    """
    slacks = (-solution.slopes).clamp(min=0).sum(1)
    errors = tube + influences(kernel, solution, bound).abs() + slacks
    return torch.where(solution.violation[:, None] < _UNSOLVED, errors, torch.inf).nan_to_num(
        _UNSOLVED_ERROR, _UNSOLVED_ERROR
    )
