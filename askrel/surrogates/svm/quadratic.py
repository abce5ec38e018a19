"""The dual problems of support vector machines, a whole batch at once, in float64.

With b = sum over copies of (signs * a), each problem is

    minimise  b K b / 2 + sum(prices * a)   subject to  sum(b) = 0  and  0 <= a <= bound.

A classifier has one copy, signed by its labels. A regression has two, of opposite signs. The
method is Mehrotra's predictor-corrector (Nocedal and Wright 2006, algorithm 16.4). The copies
are eliminated, so a step costs one Cholesky factor of the size of K.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from askrel.surrogates import triangular

_MAX_STEPS = 60
_PATIENCE = 5  # steps without progress, after which rounding has the last word
_NEARLY_SOLVED = 1e-4  # the violation below which such steps are counted
_TO_BOUNDARY = 0.995  # the share of the way to a bound that a step may go
_JITTER = 1e-14  # for each point

# A regression's start.
_RIDGE = 0.03  # over C
_LOOSE_RIDGE = 1e3  # times a point's extra tube, so that a loose point hardly counts
_CLEARANCE, _LEAST_CLEARANCE = 0.3, 1e-9  # from zero: a share of the usual size, and a little more
_FULLEST = 0.9  # of C


@dataclass(frozen=True)
class Solution:
    """For B problems of m copies of n points."""

    a: Tensor  # (B, m, n)
    weights: Tensor  # (B, n), the b above
    bias: Tensor  # (B,), the multiplier of sum(b) = 0
    slopes: Tensor  # (B, m, n), of the Lagrangian: 0 where a is between its bounds
    violation: Tensor  # (B,), of the optimality conditions


class _Iterate(NamedTuple):
    a: Tensor
    room: Tensor  # bound - a, kept apart for its digits
    low: Tensor  # the multipliers of a >= 0,
    high: Tensor  # and of room >= 0
    bias: Tensor  # (B, 1, 1)

    @property
    def gap(self) -> Tensor:
        return _mean(self.a * self.low + self.room * self.high) / 2


def solve(
    kernel: Tensor,
    signs: Tensor,
    prices: Tensor,
    bound: Tensor,
    tolerance: float = 1e-9,
    relative: bool = False,
) -> Solution:
    """`kernel` is (B, n, n), `signs` (m, n), `prices` (B, m, n) and `bound` (B,).

    With `relative`, a counts in units of its own mean, which is enough to compare models.
    """
    kernel = kernel.contiguous()
    now = _start(kernel, signs, prices, bound[:, None, None])
    live, idle = torch.arange(len(bound), device=bound.device), torch.zeros_like(bound)
    best = [now.a.clone(), now.bias.clone(), now.a.clone(), idle + torch.inf]
    for _ in range(_MAX_STEPS):
        weights = (signs * now.a).sum(1, keepdim=True)
        slopes = signs * (weights @ kernel + now.bias) + prices
        excess = weights.sum(2, keepdim=True)
        unit = _mean(now.a).clamp(min=1) if relative else 1.0
        misfit = torch.maximum(torch.minimum(slopes, now.a / unit), -now.room / unit).abs_()
        violation = torch.maximum(misfit, (excess / unit).abs_()).amax((1, 2))
        better = (violation < best[-1][live]).nonzero()[:, 0]
        for kept, new in zip(best, (now.a, now.bias, slopes, violation), strict=True):
            kept.index_copy_(0, live[better], new[better])
        idle = ((idle + 1) * (violation < _NEARLY_SOLVED)).index_fill_(0, better, 0)
        going = (violation > tolerance) & (idle < _PATIENCE)
        if not going.any():
            break
        if not going.all():
            live, idle, kernel, prices = live[going], idle[going], kernel[going], prices[going]
            slopes, excess = slopes[going], excess[going]
            now = _Iterate(*(part[going] for part in now))
        newton = _Newton(kernel, signs, now.low / now.a + now.high / now.room, excess)
        now = _stepped(now, newton, slopes)
    a, bias, slopes, violation = best
    return Solution(a, (signs * a).sum(1), bias.flatten(), slopes, violation)


def _mean(values: Tensor) -> Tensor:
    return values.mean((1, 2), keepdim=True)


def _start(kernel: Tensor, signs: Tensor, prices: Tensor, bound: Tensor) -> _Iterate:
    """A regression starts from a ridge regression, which halves its steps."""
    zero = torch.zeros_like(bound)
    if len(signs) == 1:
        a = torch.minimum(bound / 2, bound.sqrt()).expand_as(prices)
        return _Iterate(a, bound - a, torch.ones_like(a), a / (bound - a), zero)
    tubes = prices.mean(1, keepdim=True)
    narrowest = tubes.amin(2, keepdim=True)
    ridge = (_RIDGE / bound + _LOOSE_RIDGE * (tubes - narrowest)).expand_as(prices)
    move, bias = _Newton(kernel, signs, ridge, zero).step(tubes - prices)
    weights = (signs * move).sum(1, keepdim=True)
    slopes, a = signs * (weights @ kernel + bias) + prices, (signs * weights).clamp(min=0)
    # Away from every bound, by a share of the usual size.
    lift = _CLEARANCE * _mean(a) + _LEAST_CLEARANCE
    give = _CLEARANCE * (_mean((slopes - tubes).abs()) + narrowest) + _LEAST_CLEARANCE
    a = torch.minimum(a + lift, _FULLEST * bound)
    return _Iterate(a, bound - a, slopes.clamp(min=0) + give, give * lift / (bound - a), bias)


def _stepped(now: _Iterate, newton: "_Newton", slopes: Tensor) -> _Iterate:
    a, room, low, high, _ = now

    def towards(aim_low: Any, aim_high: Any) -> tuple[_Iterate, _Iterate]:
        """The direction, and where it leads. The aims are those of low and of high."""
        move, shift = newton.step(aim_low - aim_high - slopes)
        by_low, by_high = aim_low - low - low / a * move, aim_high - high + high / room * move
        way = _Iterate(move, -move, by_low, by_high, shift)
        rates = (torch.stack(way[:4]) / torch.stack(now[:4])).amin((0, 2, 3))
        length = 1 / (rates / -_TO_BOUNDARY).clamp(min=1)[:, None, None]
        return way, _Iterate(*(x.addcmul(length, dx) for x, dx in zip(now, way, strict=True)))

    way, predictor = towards(0, 0)
    centre = predictor.gap**3 / now.gap**2
    return towards((centre - way.a * way.low) / a, (centre - way.room * way.high) / room)[1]


class _Newton:
    """Solves signs * (K db + dbias) + stiffness * da = right, with sum(db) = -excess."""

    def __init__(self, kernel: Tensor, signs: Tensor, stiffness: Tensor, excess: Tensor) -> None:
        self._signs, self._give, self._excess = signs, 1 / stiffness, excess
        ridge = 1 / self._give.sum(1, keepdim=True)
        self._shares = self._give * ridge
        jitter = _JITTER * kernel.shape[1] * kernel.diagonal(dim1=1, dim2=2)
        self._factor = triangular.factors(kernel, jitter.add_(ridge[:, 0]))
        self._ones = self._solved(torch.ones_like(ridge))

    def _solved(self, right: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self._factor, right.mT, upper=False)
        return torch.linalg.solve_triangular(self._factor.mT, half, upper=True).mT

    def step(self, right: Tensor) -> tuple[Tensor, Tensor]:
        signed, shares = self._signs * right, self._shares
        free = self._solved((shares * signed).sum(1, keepdim=True))
        shift = (free.sum(2, keepdim=True) + self._excess) / self._ones.sum(2, keepdim=True)
        # Written so that no small stiffness divides a rounding error.
        others = self._give * shares.flip(1) * (signed - signed.flip(1))
        return self._signs * (shares * (free - shift * self._ones) + others), shift
