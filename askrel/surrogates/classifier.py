"""A Gaussian process of which only the sign is seen, for outcomes that are pass or fail."""

import math

import numpy as np
import torch

from askrel.arrays import Array
from askrel.surrogates.device import array, tensor
from askrel.surrogates.kernels import Kernel
from askrel.surrogates.kriging import Latent
from askrel.surrogates.process import Process, factorise

_BLUR = 1e-8  # the variance of a probit that is as good as a step
_VAGUE = 1e6  # the variance of a site that says nothing
_SWEEPS = 40


class Classifier(Latent):
    """Positive where `labels` are true, by expectation propagation.

    Rasmussen and Williams (2006), section 3.6, with all sites updated together and damped. Each
    label becomes a noisy value, so that the posterior is that of ordinary kriging.
    """

    def __init__(self, length: float, points: Array, labels: Array, device: torch.device) -> None:
        dimension = points.shape[1]
        trend = tensor(np.array([1.0, 1.0]), device)
        scales = tensor(np.full(dimension, 1 / length), device)
        kernel = Kernel("gaussian", scales, scales.new_zeros(dimension, 0), *trend.unbind())
        centres = kernel.scaled(tensor(points, device))
        prior = kernel.matrix(centres, centres)
        signs = tensor(np.where(labels, 1.0, -1.0), device)

        values, noise = signs.clone(), torch.ones_like(signs)
        z = torch.zeros_like(signs)
        for _ in range(_SWEEPS):
            process = Process(kernel, centres, factorise(prior + noise.diag()), values)
            error, variance = process.leave_one_out()
            mean, variance = values - error, (variance - noise).clamp(min=1e-10)  # the cavity
            spread = (variance + _BLUR).sqrt()
            before, z = z, (signs * mean / spread).clamp(-30, 6)
            if (z.clamp(max=3) - before.clamp(max=3)).abs().max() < 0.02:
                break
            ratio = (-z.square() / 2 - torch.special.log_ndtr(z)).exp() / math.sqrt(2 * math.pi)
            # Eq. 3.58 and 3.59, solved for the site.
            new_noise = (spread.square() / (ratio * (z + ratio)) - variance).clamp(_BLUR, _VAGUE)
            new_values = mean + signs * spread / (z + ratio)
            precision = 0.5 / noise + 0.5 / new_noise
            values = (0.5 * values / noise + 0.5 * new_values / new_noise) / precision
            noise = 1 / precision
        super().__init__(process, 1.0, device)
        # How many deviations on the right side each label is predicted, from the others.
        self.foresight = array(z)
