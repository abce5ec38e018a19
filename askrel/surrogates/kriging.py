"""Kriging of one output: training by maximum likelihood, and the trained model."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize

from askrel.arrays import Array
from askrel.surrogates import likelihood
from askrel.surrogates.device import array, tensor
from askrel.surrogates.likelihood import CENTRE, NUGGET, SCALES, Form
from askrel.surrogates.process import Process, factorise


@dataclass(frozen=True)
class Fit:
    form: Form
    theta: Array
    cost: float  # minus the log posterior; comparable between forms on the same values


def train(
    form: Form,
    theta: Array,
    points: Array,
    values: Array,
    device: torch.device,
    steps: int,
    keep_warp: bool = False,
) -> Fit:
    """Improve `theta` by at most `steps` of L-BFGS. `values` should be of order one."""
    n, dimension = points.shape
    x, y = tensor(points, device), tensor(values, device)

    def objective(trial: Array) -> tuple[float, Array]:
        result = array(likelihood.deviance(form, tensor(trial, device), x, y))
        if not np.isfinite(result).all():
            return 1e6, np.zeros_like(trial)
        value, gradient = likelihood.penalty(trial, dimension)
        # Per point, so that the optimiser's first step has a sensible length.
        return (result[0] + value) / n, (result[1:] + gradient) / n

    limits = likelihood.bounds(form, dimension)
    if keep_warp:
        limits[CENTRE:SCALES] = theta[CENTRE:SCALES, None]
    best = minimize(
        objective,
        theta.clip(*limits.T),
        jac=True,
        method="L-BFGS-B",
        bounds=limits,
        options={"maxiter": steps, "maxfun": 2 * steps, "maxls": 8, "ftol": 1e-3 / n, "maxcor": 20},
    )
    # A ridge adds a parameter for each input; it must earn them (Schwarz 1978).
    return Fit(form, best.x, best.fun * n + form.rank * dimension * math.log(n) / 2)


class Latent:
    """A trained model: a Gaussian process on a scale of its own."""

    noise = 0.0  # the deviation of a value about the process

    def __init__(self, process: Process, deviation: float, device: torch.device) -> None:
        self._process, self._deviation, self._device = process, deviation, device

    def mean(self, points: Array) -> Array:
        return array(self._process.mean(tensor(points, self._device)))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the deviation."""
        mean, variance = self._process.predict(tensor(points, self._device))
        return array(mean), self._deviation * array(variance.sqrt_())

    def covariance(self, points: Array) -> Array:
        return self._deviation**2 * array(self._process.covariance(tensor(points, self._device)))


class Kriging(Latent):
    """The model of `values` at `points`, for given hyperparameters."""

    def __init__(
        self, form: Form, theta: Array, points: Array, values: Array, device: torch.device
    ) -> None:
        self._theta = tensor(theta, device)
        kernel = likelihood.kernel_of(form, self._theta, points.shape[1])
        centres = kernel.scaled(tensor(points, device))
        matrix = kernel.matrix(centres, centres)
        matrix.diagonal().add_(math.exp(theta[NUGGET]))
        warped = likelihood.warp(tensor(values, device), self._theta)
        self._offset = float(warped.mean())
        self.targets = array(warped) - self._offset
        process = Process(kernel, centres, factorise(matrix), warped - self._offset)
        super().__init__(process, math.sqrt(float(process.innovations.square().mean())), device)
        rates = array((kernel.scales.square() + kernel.ridges.square().sum(1)).sqrt())
        self.relevance = rates / rates.max()  # how fast the output varies along each input
        self.noise = self._deviation * math.exp(theta[NUGGET] / 2)

    def level(self, values: Array) -> Array:
        """Values on the model's own scale."""
        return array(likelihood.warp(tensor(values, self._device), self._theta)) - self._offset

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and the deviation at each point, from the other points."""
        error, variance = self._process.leave_one_out()
        return self.targets - array(error), self._deviation * array(variance.sqrt())
