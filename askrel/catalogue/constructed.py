"""Problems built to mislead a method, each with a closed form or a one-dimensional integral."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft, special

from askrel.arrays import Array
from askrel.catalogue.limit_states import branches
from askrel.catalogue.problem import Problem, Values, standard_normals
from askrel.catalogue.published import FOUR_BRANCH_PF
from askrel.inputs import Inputs
from askrel.inputs.families import Lognormal, Normal


def build() -> Iterator[Problem]:
    for group in (_shapes, _several_modes, _awkward_outputs, _systems):
        yield from group()


def _tail(beta: Any) -> Any:
    return special.ndtr(-beta)


def _mean(function: Callable[[Array], Array]) -> float:
    """The mean of a smooth function of one standard normal variable."""
    t = np.linspace(-10, 10, 4001)
    return float(np.average(function(t), weights=np.exp(-(t**2) / 2)))


def _any_of(*betas: float) -> float:
    return float(1 - np.prod(special.ndtr(betas)))


def _rotated(
    name: str, dimension: int, of: Callable[[Array], Any], pf: float, failure: str = "g <= 0"
) -> Problem:
    """A problem in coordinates v that are oblique to all of its standard normal inputs."""

    def function(x: Values) -> Any:
        return of(fft.dct(np.array(list(x.values())), type=4, norm="ortho", axis=0))

    return Problem(name, "constructed", standard_normals(dimension), function, float(pf), failure)


def _shapes() -> Iterator[Problem]:
    yield _rotated("plane_1e-9", 5, lambda v: 6 - v[0], _tail(6))
    yield _rotated("narrow_band", 2, lambda v: abs(v[0] - 3) - 0.05, _tail(2.95) - _tail(3.05))
    yield _rotated(
        "island",
        3,
        lambda v: np.sqrt((v[0] - 3.5) ** 2 + v[1] ** 2 + v[2] ** 2) - 0.8,
        special.chndtr(0.8**2, 3, 3.5**2),
    )
    yield _rotated("outside_sphere", 5, lambda v: 5 - np.sqrt((v**2).sum(0)), special.chdtrc(5, 25))
    yield _rotated(
        "wavy", 2, lambda v: 4 + np.sin(3 * v[1]) - v[0], _mean(lambda t: _tail(4 + np.sin(3 * t)))
    )
    yield _rotated("parallel_3", 5, lambda v: (2 - v[:3]).max(0), _tail(2) ** 3)
    yield Problem(
        "idle_28_of_30",
        "constructed",
        standard_normals(30),
        lambda x: 4.2 - x["x7"] - 0.1 * x["x19"] ** 2,
        _mean(lambda t: _tail(4.2 - 0.1 * t**2)),
    )
    yield Problem(
        "lognormal_product",
        "constructed",
        Inputs({f"x{i}": Lognormal(mu=0, sigma=0.25) for i in range(16)}),
        lambda x: np.exp(4.5) - np.prod(list(x.values()), 0),
        float(_tail(4.5)),
    )


def _several_modes() -> Iterator[Problem]:
    yield _rotated(
        "four_branch_rotated_6d", 6, lambda v: np.min(branches(6, v[0], v[1]), 0), FOUR_BRANCH_PF
    )
    yield Problem(
        "four_branch_rescaled",
        "constructed",
        Inputs({"E": Normal(mean=3e7, std=2e6), "t": Normal(mean=1e-9, std=1e-10)}),
        lambda x: 1e-12 * np.min(branches(6, (x["E"] - 3e7) / 2e6, x["t"] / 1e-10 - 10), 0),
        FOUR_BRANCH_PF,
    )
    yield _rotated("two_sided_10d", 10, lambda v: 4 - abs(v[0]), 2 * _tail(4))
    yield _rotated(
        "two_scales", 2, lambda v: np.minimum(3.5 - v[0], 100 * (3.6 - v[1])), _any_of(3.5, 3.6)
    )
    yield _rotated(
        "three_scales_4d",
        4,
        lambda v: np.min([4 - v[0], 8 * (4.1 - v[1]), (3.9 + v[2]) / 5], 0),
        _any_of(4, 4.1, 3.9),
    )
    yield _rotated(
        "hidden_mode_8d", 8, lambda v: np.minimum(3.6 - v[0], 5 * (3.6 - v[3])), _any_of(3.6, 3.6)
    )


def _awkward_outputs() -> Iterator[Problem]:
    yield _rotated("rounded", 3, lambda v: np.round(3 - v[0], 1), _tail(2.95))
    yield _rotated(
        "noisy",
        3,
        lambda v: 3 - v[0] + 0.04 * np.sin(1e4 * v[1]),
        _tail(3 + 0.04 * np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))).mean(),
    )
    yield _rotated(
        "step", 2, lambda v: 3.5 - v[0] - (v[1] > 1), _tail(1) * _tail(2.5) + _tail(-1) * _tail(3.5)
    )
    yield _rotated(
        "jump_at_failure", 3, lambda v: np.where(v[0] < 3, 5 - v[0], -4 - v[0]), _tail(3)
    )
    yield _rotated("infinite", 3, lambda v: np.where(v[0] < 3.6, 3.3 - v[0], -np.inf), _tail(3.3))
    yield _rotated("saturating", 4, lambda v: np.tanh(2 * (3.5 - v[0])), _tail(3.5))
    yield _rotated(
        "pass_fail",
        2,
        lambda v: v[0] > 2.5 + 0.2 * v[1] ** 2,
        _mean(lambda t: _tail(2.5 + 0.2 * t**2)),
        failure="collapsed",
    )


def _systems() -> Iterator[Problem]:
    yield Problem(
        "four_branch_outputs",
        "Waarts 2000",
        standard_normals(2),
        lambda x: dict(zip("abcd", branches(6, x["x1"], x["x2"]), strict=True)),
        FOUR_BRANCH_PF,
        failure="a <= 0 or b <= 0 or c <= 0 or d <= 0",
    )
    yield _rotated(
        "mixed_system",
        5,
        lambda v: {"a": np.exp(v[0] / 2), "b": 1e6 * v[1], "c": v[2] + v[3], "d": 5 + v[3] - v[4]},
        1 - (1 - _tail(2) * _tail(2.2)) * (1 - _tail(5 / np.sqrt(2))),
        failure=f"(a > {math.e} and b < -2.2e6) or c > d",
    )
