"""The dual problems of support vector machines, a whole batch at once, in float64.

With b = sum over copies of (signs * a), each problem is

    minimise  b K b / 2 + sum(prices * a)   subject to  sum(b) = 0  and  0 <= a <= bound.

A classifier has one copy, signed by its labels. A regression has two, of opposite signs. The
method is Mehrotra's predictor-corrector (Nocedal and Wright 2006, algorithm 16.4). The copies
are eliminated, so a step costs one Cholesky factor of the size of K.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

_MAX_STEPS = 60
_PATIENCE = 5  # steps without progress, after which rounding has the last word
_JITTER = 1e-13


@dataclass(frozen=True)
class Solution:
    """For B problems of m copies of n points."""

    a: Tensor  # (B, m, n)
    weights: Tensor  # (B, n), the b above
    bias: Tensor  # (B,), the multiplier of sum(b) = 0
    slopes: Tensor  # (B, m, n), of the Lagrangian: 0 where a is between its bounds
    violation: Tensor  # (B,), of the optimality conditions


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
    bound = bound[:, None, None]
    a = torch.minimum(bound / 2, bound.sqrt()).expand_as(prices).clone()
    # The multipliers of a >= 0 and of a <= bound; the room is kept apart, for its digits.
    room, low = bound - a, 1 + prices.clamp(min=0)
    high, bias = a / room, a.new_zeros(len(a))
    best = Solution(a.clone(), a[:, 0].clone(), bias.clone(), a.clone(), bias + torch.inf)
    live, idle, matrix = torch.arange(len(a), device=a.device), bias.clone(), kernel.clone()
    for step in range(_MAX_STEPS):
        weights = (signs * a).sum(1)
        slopes = signs * (weights[:, None] @ kernel + bias[:, None, None]) + prices
        unit = a.mean((1, 2), keepdim=True).clamp(min=1) if relative else 1.0
        misfit = torch.maximum(torch.minimum(slopes, a / unit), -room / unit).abs()
        violation = torch.maximum(
            misfit.amax((1, 2)), (weights.sum(1)[:, None, None] / unit).abs().flatten()
        )
        better = violation < best.violation[live]
        for kept, new in zip(
            vars(best).values(), (a, weights, bias, slopes, violation), strict=True
        ):
            kept[live[better]] = new[better]
        idle = torch.where(better | (step < 12) | (violation > 1e-3), 0, idle + 1)
        going = (violation > tolerance) & (idle < _PATIENCE)
        if not going.all():
            if not going.any():
                break
            live, idle, kernel, matrix, prices, a, room, low, high, bias, weights, slopes = (
                part[going]
                for part in (
                    live,
                    idle,
                    kernel,
                    matrix,
                    prices,
                    a,
                    room,
                    low,
                    high,
                    bias,
                    weights,
                    slopes,
                )
            )
        newton = _Newton(kernel, matrix, signs, low / a + high / room, weights.sum(1))
        gap = (a * low + room * high).mean((1, 2), keepdim=True) / 2
        # The aims of the products a * low and room * high, each over its a or its room.
        aim_low = aim_high = torch.zeros_like(gap)
        for is_corrector in (False, True):
            move, shift = newton.step(aim_low - aim_high - slopes)
            by_low, by_high = aim_low - low - low / a * move, aim_high - high + high / room * move
            rates = torch.stack([move / a, -move / room, by_low / low, by_high / high])
            length = 1 / (-rates.amin((0, 2, 3)) / 0.995).clamp(min=1)[:, None, None]
            moved = a + length * move, room - length * move
            moved_low, moved_high = low + length * by_low, high + length * by_high
            if not is_corrector:
                hope = (moved[0] * moved_low + moved[1] * moved_high).mean((1, 2), keepdim=True) / 2
                centre = gap * (hope / gap) ** 3
                aim_low, aim_high = (centre - move * by_low) / a, (centre + move * by_high) / room
        (a, room), low, high, bias = moved, moved_low, moved_high, bias + length.flatten() * shift
    return best


class _Newton:
    """Solves signs * (K db + dbias) + stiffness * da = right, with sum(db) = -excess."""

    def __init__(
        self, kernel: Tensor, matrix: Tensor, signs: Tensor, stiffness: Tensor, excess: Tensor
    ) -> None:
        """`matrix` equals `kernel` off the diagonal."""
        self._signs, self._give, self._excess = signs, 1 / stiffness, excess
        self._ridge = 1 / self._give.sum(1)
        diagonal = kernel.diagonal(dim1=1, dim2=2)
        matrix.diagonal(dim1=1, dim2=2).copy_(
            diagonal * (1 + _JITTER * len(signs[0]) / 10) + self._ridge
        )
        self._factor = torch.linalg.cholesky_ex(matrix.mT).L
        self._ones = self._solved(torch.ones_like(self._ridge))

    def _solved(self, right: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self._factor, right[..., None], upper=False)
        return torch.linalg.solve_triangular(self._factor.mT, half, upper=True)[..., 0]

    def step(self, right: Tensor) -> tuple[Tensor, Tensor]:
        signed, shares = self._signs * right, self._give * self._ridge[:, None]
        free = self._solved((shares * signed).sum(1))
        shift = (free.sum(1) + self._excess) / self._ones.sum(1)
        change = free - shift[:, None] * self._ones
        # Written so that no small stiffness divides a rounding error.
        others = self._give * shares.flip(1) * (signed - signed.flip(1))
        return self._signs * (shares * change[:, None] + others), shift
