"""A Gaussian process of which only the sign is seen: a jump, a solver error, or pass and fail.

Signs say nothing of a latent function's scale, and a Gaussian posterior that leaves the scale
free spreads its doubt over the whole space. So the function is pinned to -1 at an anchor, a
central run. Beyond that it is a plane, a curve, and extra weight on any dominant feature: a single
input, or a guide such as a smooth output, whose level sets the boundary may follow.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import softmax
from torch import Tensor

from askrel.arrays import TINY, Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.kernels import CORRELATIONS, lifted, lowered
from askrel.surrogates.thinning import thinned

# Amplitudes are shares of the distance from the anchor to the boundary.
_SHARP = 1e-3  # the blur of a boundary that is a step
_BLURS = (0.008, 0.02, 0.05)  # and of one that is ragged
_CURVES = (0.01, 0.05, 0.25, 1.2, 6.0)
# The plane and the curve beside a dominant feature.
_BESIDE_DOMINANT = ((0.004, 0.004), (0.02, 0.02), (0.1, 0.03), (0.1, 0.2), (0.4, 0.1))
# Correlations, with their lengths as multiples of the root of the dimension.
_SHAPES = (("gaussian", 3.0), ("matern52", 1.5), ("matern32", 0.8))
_DOMINANT = 2  # inputs that are tried as the dominant feature, and as many guides
_SELECTION_POINTS = 90  # points on which priors are compared, beside one for each input
_REACH = 0.5, 5.0  # the least and the greatest distance to the boundary that a prior expects
_LEAST_SHRINKAGE = 0.1  # the share of its deviation left at a point as far inside as the anchor
_NEGLIGIBLE = 1e-3  # the weight of a rival that is left out

_LEAST_SPREAD = 0.3  # of a feature's deviation: the least distance along it to the other class

# The anchor.
_CENTRAL_RUNS = 3  # whose majority gives its class
_ENOUGH_ROOM = 1.5  # from the other class; beyond this, only nearness to the origin counts

# Expectation propagation.
_SWEEPS = 40
_FIRST_SITE = 0.3  # how far on its own side of the boundary each label starts
_DAMPING = 0.5  # the share of a site that a sweep leaves as it was
_LEAST_VARIANCE = 1e-10  # of a cavity, after rounding
_SCORE_LIMITS = (-30, 6)  # of a label, in deviations, so that its site stays finite
_SETTLED, _SURE_SCORE = 0.02, 3  # it ends when no score changes by more, below one that is sure
_VAGUE = 1e4  # the variance of a site that says nothing
_INFORMATIVE = 0.1  # of that: a site with more is dropped

_BLOCK = 1 << 17  # entries of a kernel matrix at a time


@dataclass(frozen=True)
class Prior:
    """What is remembered of a classifier between fits."""

    features: str
    plane: float
    curves: list[float]  # of each shape
    blur: float
    dominant: list[float]  # the amplitude along each input, then along each guide


@dataclass(frozen=True)
class Labelled:
    """Runs of two classes. Each row of `points` has the inputs, then the guides."""

    points: Mapping[str, Array]  # in each kind of features
    labels: Array
    dimension: int
    anchor: int  # a row

    @staticmethod
    def of(u: Array, points: Mapping[str, Array], labels: Array) -> "Labelled":
        """The anchor is of the class of the most central runs, and clear of the other."""
        radii = np.linalg.norm(u, axis=1)
        usual = labels[np.argsort(radii, kind="stable")[:_CENTRAL_RUNS]].mean() > 0.5
        own = np.flatnonzero(labels == usual)
        room = cdist(u[own], u[labels != usual]).min(1).clip(max=_ENOUGH_ROOM)
        return Labelled(points, labels, u.shape[1], int(own[(2 * room - radii[own]).argmax()]))

    @property
    def other(self) -> Array:
        return self.labels != self.labels[self.anchor]


class _Kernel:
    """The covariance of the latent function, which vanishes at the anchor."""

    def __init__(self, prior: Prior, data: Labelled, device: torch.device) -> None:
        points, dimension = data.points[prior.features], data.dimension
        away = points[data.other] - points[data.anchor]
        reach = np.clip(np.linalg.norm(away[:, :dimension], axis=1).min(), *_REACH)
        along = np.maximum(np.median(np.abs(away), 0), _LEAST_SPREAD * points.std(0) + TINY)
        slopes = np.array(prior.dominant) / along
        slopes[:dimension] = np.hypot(slopes[:dimension], prior.plane / reach / dimension**0.5)
        self._anchor, self._slopes = tensor(points[data.anchor], device), tensor(slopes, device)
        self._dimension = dimension
        self._curves = [
            (CORRELATIONS[name].value, 1 / (length**2 * dimension), amplitude**2)
            for (name, length), amplitude in zip(_SHAPES, prior.curves, strict=True)
            if amplitude
        ]

    def matrix(self, a: Tensor, b: Tensor) -> Tensor:
        a, b = a - self._anchor, b - self._anchor
        matrix = (a * self._slopes) @ (b * self._slopes).T
        s, t = a[:, : self._dimension], b[:, : self._dimension]
        squares = lifted(s) @ lowered(t)
        for correlation, rate, variance in self._curves:
            at_s, at_t = (correlation(own.square().sum(1) * rate) for own in (s, t))
            matrix.add_(correlation(squares * rate).addr_(at_s, at_t, alpha=-1), alpha=variance)
        return matrix

    def diagonal(self, points: Tensor) -> Tensor:
        away = points - self._anchor
        diagonal = (away * self._slopes).square().sum(1)
        for correlation, rate, variance in self._curves:
            pinned = correlation(away[:, : self._dimension].square().sum(1) * rate)
            diagonal += variance * (1 - pinned.square())
        return diagonal


@dataclass(frozen=True)
class _Sites:
    """Each label as a noisy value, under each of a batch of priors."""

    values: Tensor
    noise: Tensor
    left_out: Tensor  # how many deviations on the right side each label is, from the others
    evidence: Tensor  # its logarithm


def _propagated(kernels: Tensor, blurs: Tensor, signs: Tensor) -> _Sites:
    """Expectation propagation, with all sites updated together and damped.

    Rasmussen and Williams (2006), section 3.6. Values count from the prior mean of -1.
    """
    blur = blurs.square()[:, None]
    values = (1 + _FIRST_SITE * signs).expand(len(kernels), -1)
    noise, z = torch.ones_like(values), torch.zeros_like(values)
    for sweep in range(_SWEEPS + 1):
        factor = torch.linalg.cholesky_ex(kernels + noise.diag_embed()).L
        inverse = torch.cholesky_inverse(factor)
        weights, total = (inverse @ values[..., None])[..., 0], 1 / inverse.diagonal(0, 1, 2)
        error = weights * total
        mean, variance = values - error, (total - noise).clamp(min=_LEAST_VARIANCE)  # the cavity
        spread = (variance + blur).sqrt()
        before, z = z, (signs * (mean - 1) / spread).clamp(*_SCORE_LIMITS)
        change = z.clamp(max=_SURE_SCORE) - before.clamp(max=_SURE_SCORE)
        if sweep == _SWEEPS or change.abs().max() < _SETTLED:
            break
        ratio = (-z.square() / 2 - torch.special.log_ndtr(z)).exp() / math.sqrt(2 * math.pi)
        # Eq. 3.58 and 3.59, solved for the site.
        new_noise = (spread.square() / (ratio * (z + ratio)) - variance).clamp(_SHARP**2, _VAGUE)
        new_values = mean + signs * spread / (z + ratio)
        precision = _DAMPING / noise + (1 - _DAMPING) / new_noise
        values = (_DAMPING * values / noise + (1 - _DAMPING) * new_values / new_noise) / precision
        noise = 1 / precision
    terms = (
        torch.special.log_ndtr(z)
        + (total.log() + error * weights - values * weights) / 2
        - factor.diagonal(0, 1, 2).log()
    )  # eq. 3.65
    return _Sites(values, noise, z, terms.sum(1).nan_to_num(-math.inf))


def _fitted(priors: Sequence[Prior], data: Labelled, rows: Array, device: torch.device) -> _Sites:
    points = {kind: tensor(own[rows], device) for kind, own in data.points.items()}
    kernels = [_Kernel(p, data, device).matrix(*[points[p.features]] * 2) for p in priors]
    blurs, signs = np.array([p.blur for p in priors]), np.where(data.other[rows], 1.0, -1.0)
    return _propagated(torch.stack(kernels), tensor(blurs, device), tensor(signs, device))


class Classifier:
    """Positive where the labels are true."""

    def __init__(self, prior: Prior, data: Labelled, device: torch.device) -> None:
        self.prior, self._kernel, self._device = prior, _Kernel(prior, data, device), device
        self.noise = max(prior.blur - _SHARP, 0.0)
        self._sign = -1.0 if data.labels[data.anchor] else 1.0
        sites = _fitted([prior], data, np.arange(len(data.labels)), device)
        self.left_out, self.evidence = array(sites.left_out[0]), float(sites.evidence[0])
        kept = sites.noise[0] <= (_INFORMATIVE * _VAGUE + sites.noise.min())
        self._centres = tensor(data.points[prior.features], device)[kept]
        matrix = self._kernel.matrix(self._centres, self._centres) + sites.noise[0, kept].diag()
        identity = torch.eye(len(matrix), dtype=matrix.dtype, device=device)
        factor = torch.linalg.cholesky_ex(matrix).L
        self._whiten = torch.linalg.solve_triangular(factor, identity, upper=False)
        self._weights = (self._whiten @ sites.values[0, kept]) @ self._whiten

    def _blocks(self, points: Array) -> Iterator[tuple[Tensor, Tensor]]:
        for block in tensor(points, self._device).split(1 + _BLOCK // len(self._centres)):
            yield block, self._kernel.matrix(block, self._centres)

    def mean(self, points: Array) -> Array:
        rises = torch.cat([k @ self._weights for _, k in self._blocks(points)])
        return self._sign * (array(rises) - 1)

    def predict(self, points: Array) -> tuple[Array, Array]:
        rises, deviations = [], []
        for block, k in self._blocks(points):
            variance = self._kernel.diagonal(block) - (k @ self._whiten.T).square().sum(1)
            rises.append(k @ self._weights)
            deviations.append(variance.clamp(min=_SHARP**2).sqrt() * _shrinkage(rises[-1]))
        return self._sign * (array(torch.cat(rises)) - 1), array(torch.cat(deviations))

    def covariance(self, points: Array) -> Array:
        x = tensor(points, self._device)
        k = self._kernel.matrix(x, self._centres)
        explained, factor = k @ self._whiten.T, _shrinkage(k @ self._weights)
        covariance = self._kernel.matrix(x, x) - explained @ explained.T
        covariance.diagonal().clamp_(min=_SHARP**2)
        return array(covariance * factor * factor[:, None])


def _shrinkage(rise: Tensor) -> Tensor:
    """A boundary may lie nearer or further, but none appears from nowhere: probes seek those."""
    return rise.clamp(_LEAST_SHRINKAGE, 1)


def select_prior(data: Labelled, last: "Classifier | None", device: torch.device) -> Prior:
    """Each amplitude, averaged over the rivals by their evidence.

    So a simple boundary is believed only as far as it has been shown. The rivals meet on the
    points nearest the `last` boundary, and on any that it did not foresee.
    """
    rivals = list(_rivals(data))
    rows = np.arange(len(data.labels))
    if last is not None:
        remoteness = np.abs(last.mean(data.points[last.prior.features])) * (last.left_out > 0)
        rows = thinned(remoteness, _SELECTION_POINTS + data.dimension)
    priors, chances = zip(*rivals, strict=True)
    weights = softmax(array(_fitted(priors, data, rows, device).evidence) + np.log(chances))
    support = {kind: weights[[p.features == kind for p in priors]].sum() for kind in data.points}
    weights *= weights > _NEGLIGIBLE
    amplitudes = {
        name: np.average([getattr(prior, name) for prior in priors], 0, weights).tolist()
        for name in ("plane", "curves", "blur", "dominant")
    }
    return Prior(max(support, key=support.__getitem__), **amplitudes)


def _rivals(data: Labelled) -> Iterator[tuple[Prior, float]]:
    """Priors, each with its own chance. The features that might dominate share one chance."""
    first = next(iter(data.points.values()))
    columns, kinds = np.eye(first.shape[1]), len(data.points)
    shapes, none = np.eye(len(_SHAPES)), [0.0] * len(columns)
    for kind in data.points:
        for number, shape in enumerate(shapes):
            for curve in _CURVES[1:-1] if number else _CURVES:
                yield Prior(kind, 1.0, (curve * shape).tolist(), _SHARP, none), 1 / kinds
        for blur, curve in product(_BLURS, _CURVES[1:3]):
            yield Prior(kind, 1.0, (curve * shapes[0]).tolist(), blur, none), 1 / kinds
    overlap, kind = _overlaps(first, data.labels), next(iter(data.points))
    for group in np.split(np.arange(len(columns)), [data.dimension]):
        for column in group[np.argsort(overlap[group], kind="stable")[:_DOMINANT]]:
            for plane, curve in _BESIDE_DOMINANT:
                curves, along = (curve * shapes[0]).tolist(), columns[column].tolist()
                yield Prior(kind, plane, curves, _SHARP, along), 1 / len(group)


def _overlaps(points: Array, labels: Array) -> Array:
    """For each column, the share of pairs of the two classes that it puts in the rarer order."""
    ranks = points.argsort(0, kind="stable").argsort(0, kind="stable")
    count = labels.sum()
    above = (ranks[labels].sum(0) - count * (count - 1) / 2) / (count * (len(labels) - count))
    return np.minimum(above, 1 - above)
