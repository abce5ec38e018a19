"""Kriging of many outputs at once, with one factorisation.

Each output has a variance of its own, and a power transform (Box and Cox 1964) if it keeps one
sign. Their errors are correlated as their innovations are (Conti and O'Hagan 2010).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from askrel.arrays import TINY, Array
from askrel.surrogates import triangular
from askrel.surrogates.device import array, tensor
from askrel.surrogates.kriging.process import JITTER, factorise
from askrel.surrogates.kriging.shared_kernel import Shape, SharedKernel

# The powers, each with its inverse. A product of factors wants 0, and a norm wants 2.
_INVERSES: dict[float, Callable[[Array], Array]] = {
    0.0: lambda z: np.exp(z.clip(max=_LARGEST_EXPONENT)),
    0.5: lambda z: z.clip(min=0) ** 2,
    2.0: lambda z: np.sqrt(z.clip(min=0)),
}
_WARP_PRICE = 2.0  # nats
_LARGEST_EXPONENT = 60
_SPARE = 3  # runs beyond those that fix the trend, from which an output's own roughness shows
_RANK = 32  # of the correlation between outputs, in a sample path
_FOR_RANK = 500  # outputs, evenly spread, from which that is found
_LEFT_OUT = 1e-7  # the share of the outputs' variance that their principal components may miss
_POOL = 1000  # fields; more than there are paths
_PATH_JITTER = 1e-4  # rounding leaves the correlation between near points indefinite


class Emulator:
    """Of the columns of `values`. `columns` below may have any shape that ends in (points, k)."""

    def __init__(self, shape: Shape, points: Array, values: Array, device: torch.device) -> None:
        self.shape, self.device, self.kernel = shape, device, SharedKernel(shape, device)
        self.points = tensor(points, device)
        self.centres = self.kernel.scaled(self.points)
        factor = factorise(self.kernel.of_data(self.centres))
        identity = torch.eye(len(points), dtype=factor.dtype, device=device)
        self.whiten = torch.linalg.solve_triangular(factor, identity, upper=False).contiguous()
        self._warp(tensor(values, device))
        self.weights = self.innovations.T @ self.whiten  # (outputs, runs)
        # The first innovations tell the size of the trend. An output that is rougher than those
        # for which the kernel was trained shows that only in the later ones.
        squares, fixing = self.innovations.square(), shape.dimension + 1
        later = squares[fixing:] if len(points) >= fixing + _SPARE else squares
        self.deviations = array(torch.maximum(squares.mean(0), later.mean(0)).sqrt())

    def _warp(self, values: Tensor) -> None:
        """Each column by the power that gives it the greatest likelihood."""
        n, units = len(values), values.abs().mean(0)
        units = torch.where(units > 0, units.copysign(values[0]), 1.0)
        ratios = values / units
        is_positive = (ratios > 0).all(0)
        logs = torch.where(is_positive, ratios, 1.0).log()

        def tried(warped: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            innovations = self.whiten @ (warped - warped.mean(0))
            return warped, innovations, n / 2 * (innovations.square().mean(0) + TINY).log()

        (warped, innovations, cost), powers = tried(ratios), torch.ones_like(units)
        for power in _INVERSES if is_positive.any() else ():
            own = tried((power * logs).exp() if power else logs)
            price = (1 - power) * logs.sum(0) - n * math.log(power or 1) + _WARP_PRICE
            better = is_positive & (own[2] + price < cost)
            warped, innovations = own[0].where(better, warped), own[1].where(better, innovations)
            cost, powers = (own[2] + price).where(better, cost), powers.where(~better, power)
        self.powers, self._units, self._offsets = map(array, (powers, units, warped.mean(0)))
        self.warped, self.innovations = warped - warped.mean(0), innovations

    def unwarped(self, latent: Array, columns: Array) -> Array:
        """In the outputs' own units. It is monotone in each."""
        values, powers = latent + self._offsets[columns].astype(latent.dtype), self.powers[columns]
        for power, inverse in _INVERSES.items():
            if (own := powers == power).all():
                values = inverse(values)
            elif own.any():
                values[..., own] = inverse(values[..., own])
        values *= self._units[columns].astype(values.dtype)
        return values

    def left_out(self) -> Array:
        """Each value as predicted from the other runs (Rasmussen and Williams 2006, eq. 5.12)."""
        latent = self.warped - self.weights.T / self.whiten.square().sum(0)[:, None]
        return self.unwarped(array(latent), np.arange(len(self.powers)))

    @property
    def noise(self) -> Array:
        """Of each output about its process, in its own units, at a usual value."""
        latent = self.deviations * math.sqrt(float(self.kernel.nugget))
        return latent * np.abs(self._units) / np.where(self.powers, self.powers, 1)

    def directions(self, rank: int) -> Array:
        """Those along which the outputs' trends vary most, each as long as it matters."""
        axes, sizes, _ = torch.linalg.svd(self._slopes, full_matrices=False)
        return array(axes * sizes)[:, :rank] / math.sqrt(len(self.powers))

    @cached_property
    def _slopes(self) -> Tensor:
        return _unit_columns(self.kernel.slopes(self.points, self.weights.T))

    @cached_property
    def worth(self) -> float:
        """How many independent outputs these amount to: the participation ratio."""
        own, count = _unit_columns(self.innovations), len(self.powers)
        return count**2 / max(float((own.T @ own).square().sum()), count)

    @cached_property
    def loadings(self) -> Tensor:
        """(outputs, rank), with unit rows: their products are the outputs' correlations."""
        own = _unit_columns(self.innovations)
        some = own[:, :: 1 + own.shape[1] // _FOR_RANK]
        axes = torch.linalg.svd(some, full_matrices=False).U[:, :_RANK]
        return _unit_columns(axes.T @ own).T.float()

    @cached_property
    def components(self) -> tuple[Tensor, Tensor]:
        """The weights of the outputs' principal components, and their (float32) coefficients."""
        own = _unit_columns(self.warped)
        variances, axes = torch.linalg.eigh(own @ own.T)
        axes = axes[:, variances.cumsum(0) >= _LEFT_OUT * variances.sum()]
        return self.whiten.T @ (self.whiten @ axes), (axes.T @ self.warped).float()

    @cached_property
    def relevance(self) -> Array:
        """How fast any output varies along each input, at most 1."""
        slopes = array(self._slopes.abs())
        return slopes.max(1) / (slopes.max() or 1) + TINY


class Forecast:
    """An emulator at some points, on the warped scale. It works out only what is asked for."""

    def __init__(self, emulator: Emulator, points: Array) -> None:
        self._emulator, self._kernel = emulator, emulator.kernel
        self._scaled = self._kernel.scaled(tensor(points, emulator.device))
        self._across = self._kernel.matrix(emulator.centres, self._scaled)
        self._means: dict[tuple[int, bytes], Array] = {}

    @cached_property
    def _explained(self) -> Tensor:
        return triangular.times(self._emulator.whiten, self._across.clone())

    def mean(self, columns: Array) -> Array:
        """Of the same `columns` at every point, (k,); or of each point's own, (points, k)."""
        if (key := (columns.ndim, columns.tobytes())) not in self._means:
            weights, across = self._emulator.weights, self._across.T
            if columns.ndim == 1:
                mean = across @ weights[columns].T
            else:
                mean = torch.stack([(across * weights[own]).sum(1) for own in columns.T], 1)
            self._means[key] = array(mean)
        return self._means[key]

    def rough_mean(self, columns: Array) -> Array:
        """To about four digits, which is enough to find the greatest of thousands."""
        weights, coefficients = self._emulator.components
        own = coefficients[:, columns[0] : columns[-1] + 1]  # those of one array are adjacent
        return array((self._across.T @ weights).float() @ own)

    @cached_property
    def spread(self) -> Array:
        """Each point's deviation, for an output whose own is 1: (points, 1)."""
        prior = self._kernel.diagonal(self._scaled)
        variance = torch.maximum(prior - self._explained.square().sum(0), JITTER * prior)
        return array((variance + self._kernel.nugget).sqrt())[:, None]

    @cached_property
    def _correlation(self) -> Tensor:
        covariance = self._kernel.matrix(self._scaled, self._scaled)
        covariance.addmm_(self._explained.T, self._explained, alpha=-1)
        spread = tensor(self.spread, self._emulator.device)
        return (covariance / spread / spread.T).clamp_(-1, 1).fill_diagonal_(1)

    @property
    def correlation(self) -> Array:
        """Between the points' errors, which is the same for every output."""
        return array(self._correlation)

    def fields(self, count: int, rng: np.random.Generator) -> Tensor:
        """Fields with that correlation, (points, rank, count), in float32.

        Those of one path are independent. Each path draws them from one pool, with random signs.
        """
        size, rank, device = (
            len(self.spread),
            self._emulator.loadings.shape[1],
            self._emulator.device,
        )
        normal = torch.from_numpy(rng.standard_normal((size, _POOL), dtype=np.float32))
        identity = torch.eye(size, dtype=torch.float64, device=device)
        factor = factorise(self._correlation + _PATH_JITTER * identity)
        pool = (factor / factor.norm(dim=1, keepdim=True)).float() @ normal.to(device)
        chosen = (rng.permutation(_POOL)[:rank, None] + rng.permutation(_POOL)[:count]) % _POOL
        chosen += _POOL * rng.integers(2, size=chosen.shape)
        return torch.cat([pool, -pool], 1)[:, chosen]

    def errors(self, fields: Tensor, columns: Array) -> Array:
        """Of those outputs along each of the `fields`, (count, points, k)."""
        errors = array(self._emulator.loadings[columns] @ fields).transpose(2, 0, 1)
        return errors * (self.spread * self._emulator.deviations[columns])


def _unit_columns(matrix: Tensor) -> Tensor:
    return matrix / (matrix.norm(dim=0) + TINY)
