"""The surrogate of many outputs, and the bounds and trends that go with it."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct
from torch._subclasses.fake_tensor import FakeTensorMode

from askrel.estimators import design_points
from askrel.expressions import arithmetic, bounds, entrywise
from askrel.expressions.condition import Condition
from askrel.surrogates import recurrence
from askrel.surrogates.kernels import CORRELATIONS
from askrel.surrogates.kriging.emulator import Emulator, Forecast
from askrel.surrogates.kriging.shared_kernel import Shape, SharedKernel

CPU, RNG = torch.device("cpu"), np.random.default_rng(0)
X, NEW = RNG.standard_normal((40, 3)), RNG.standard_normal((6, 3))
Y = np.c_[np.sin(X[:, 0]) + X[:, 1], X[:, 0] * X[:, 2], -2 * np.sin(X[:, 0]) - 2 * X[:, 1]]
# A nugget of 1e-4, no quadratic term, length scales of 2, and a trend with unit scales.
SHAPE = Shape("gaussian", 0, np.log([1e-4, 1e-30, 1, 0.5, 0.5, 0.5, 1, 1, 1]), np.zeros((3, 0)))


def test_each_output_is_kriged_as_scikit_learn_does_it():
    emulator = Emulator(SHAPE, X, Y, CPU)
    forecast, columns = Forecast(emulator, NEW), np.arange(3)
    kernel = RBF(2.0) + DotProduct(1) + ConstantKernel(12.0)
    theirs = GaussianProcessRegressor(kernel, alpha=1e-4, optimizer=None).fit(X, Y - Y.mean(0))
    mean, covariance = theirs.predict(NEW, return_cov=True)
    assert emulator.unwarped(forecast.mean(columns), columns) == pytest.approx(
        mean + Y.mean(0), abs=1e-5
    )
    ours = forecast.correlation * forecast.spread * forecast.spread.T
    assert ours == pytest.approx(covariance[..., 0] + 1e-4 * np.eye(6), abs=1e-6)
    assert forecast.rough_mean(columns) == pytest.approx(forecast.mean(columns), abs=1e-3)
    own = np.array([[2], [0], [1], [1], [0], [2]])
    assert forecast.mean(own) == pytest.approx(np.take_along_axis(forecast.mean(columns), own, 1))


def test_leaving_out_is_fitting_without_that_run():
    left_out, columns = Emulator(SHAPE, X, Y, CPU).left_out(), np.arange(3)
    without = Emulator(SHAPE, X[1:], Y[1:], CPU)
    again = without.unwarped(Forecast(without, X[:1]).mean(columns), columns)
    assert left_out[0] == pytest.approx(again[0], abs=1e-3)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_the_gradient_of_the_shared_likelihood(correlation):
    points, values = torch.tensor(np.c_[X, np.tanh(X)]), torch.tensor(Y)
    theta = np.r_[-3, -1, -1, np.linspace(-1, 0, 9)]

    def deviance(theta):
        shape = Shape(correlation, 1, theta, NEW[:3, :2])
        return SharedKernel(shape, CPU).deviance(points, values).numpy()

    differences = approx_fprime(theta, lambda theta: deviance(theta)[0], 1e-5)
    assert deviance(theta)[1:] == pytest.approx(differences, abs=2e-2, rel=2e-3)


def test_paths_are_correlated_between_outputs_as_the_data_are():
    emulator = Emulator(SHAPE, X, Y, CPU)
    forecast, columns = Forecast(emulator, NEW), np.arange(3)
    errors = forecast.errors(forecast.fields(900, np.random.default_rng(1)), columns)
    assert errors.std(0) == pytest.approx(forecast.spread * emulator.deviations, rel=0.15)
    between = np.corrcoef(emulator.unwarped(errors, columns)[:, 0].T)
    assert between[0, 2] < -0.999 and abs(between[0, 1]) < 0.6
    assert np.corrcoef(errors[:, :, 1].T) == pytest.approx(forecast.correlation, abs=0.15)


def test_each_output_gets_its_own_power():
    plane = X @ [0.3, 0.2, 0.1]
    values = np.c_[plane, -np.exp(plane), np.sqrt(3 + plane), np.full(40, 7.0), 0 * plane]
    flat = Shape("gaussian", 0, np.log([1e-4, 1e-30, 1, 9, 9, 9, 99, 99, 99]), np.zeros((3, 0)))
    emulator, columns = Emulator(flat, X, values, CPU), np.arange(5)
    assert emulator.powers[:3].tolist() == [1, 0, 2]
    (far,) = emulator.unwarped(Forecast(emulator, np.full((1, 3), 5.0)).mean(columns), columns)
    assert far == pytest.approx([3, -np.exp(3), 6**0.5, 7, 0], rel=1e-3)


def test_the_shared_likelihood_stays_on_its_device(monkeypatch):
    monkeypatch.setattr(torch, "tensor", lambda data, **how: torch.ones(np.shape(data), **how))
    with FakeTensorMode(allow_non_fake_inputs=False):
        card = torch.device("cuda")
        points, values = (torch.ones(9, k, dtype=torch.float64, device=card) for k in (3, 2))
        kernel = SharedKernel(SHAPE, card)
        assert kernel.of_data(kernel.scaled(points)).device.type == "cuda"
        assert kernel.slopes(points, values).device.type == "cuda"


ends = st.tuples(st.floats(-7, 7), st.floats(0, 7))


@given(st.sampled_from(sorted(arithmetic.OPERATIONS)), ends, ends, st.sampled_from([2.0, 3.0, 0.5]))
def test_bounds_hold_every_value(kind, a, b, power):
    spans = [(np.array(low), np.array(low + width)) for low, width in (a, b)]
    spans = spans[: 1 if kind in (*arithmetic.OF_ONE, "negative") else 2]
    if kind == "^":
        spans[1] = power, power
    with np.errstate(all="ignore"):
        low, high = bounds.applied(kind, *spans)
        grid = np.meshgrid(*(np.linspace(*span, 41) for span in spans))
        values = bounds.TOLERANT[kind](*grid)
    values = values[np.abs(values) < 1e99]
    assert (low - 1e-9 <= values).all() and (values <= high + 1e-9).all()


@pytest.mark.parametrize(
    ("text", "python"),
    [
        ("max(abs(y) / f) >= 1.5", lambda y, f: max(abs(y) / f) >= 1.5),
        ("count(y > f) >= 3", lambda y, f: sum(y > f) >= 3),
        ("count(y <= 0.5) < 2", lambda y, f: sum(y <= 0.5) < 2),
        ("2.5 < count(0 > y)", lambda y, f: sum(y < 0) > 2.5),
        ("count(y > 0 and f < 1) * 2 > 3", lambda y, f: sum((y > 0) & (f < 1)) * 2 > 3),
        ("mean(y) > 0.3 or sum(y^2) < min(f)", lambda y, f: y.mean() > 0.3 or y @ y < min(f)),
        ("max(y, 2 * y)[0] > f[0] and max(y) > 1", lambda y, f: 2 * y[0] > f[0] and max(y) > 1),
    ],
)
def test_a_condition_on_arrays_means_what_python_would_make_of_it(text, python):
    rng, condition = np.random.default_rng(2), Condition(text)
    y, f = rng.integers(-4, 5, (300, 6)) / 2, rng.integers(1, 4, (300, 6)) / 2  # with ties
    truths = [[python(a[:k], b[:k]) for k in range(1, 7)] for a, b in zip(y, f, strict=True)]
    assert 0 < np.mean(truths) < 1
    assert (entrywise.so_far(condition, {"y": y, "f": f}) == truths).all()
    assert (condition.failed(condition.table({"y": y, "f": f})) == np.array(truths)[:, -1]).all()


def pendulum(x):
    """Its stiffness is the first input, and the others push it in turn."""
    (angle, rate), history = np.zeros((2, len(x))), []
    for push in x.T[1:]:
        rate += 0.1 * (0.5 * push - 0.3 * rate - 9 * (1 + 0.1 * x[:, 0]) * angle + angle**3)
        angle += 0.1 * rate
        history.append(angle.copy())
    return np.array(history).T


def test_a_recurrence_learns_a_time_history_and_leaves_other_arrays_alone():
    x, new = np.split(np.random.default_rng(3).standard_normal((140, 31)), [100])
    assert recurrence.suitable(x, pendulum(x), False) is True
    found = recurrence.Recurrence(x, pendulum(x), True)
    assert found(new) == pytest.approx(pendulum(new), abs=1e-3)
    mix = np.random.default_rng(4).standard_normal((31, 30)) / 6
    assert recurrence.suitable(x, np.sin(x @ mix), False) is None


def test_the_design_point_of_each_plane_is_found_once():
    normals, betas = np.eye(50)[:12], np.linspace(3, 4, 12)
    u = np.random.default_rng(5).standard_normal((240, 50)) / 3 + 6 * np.tile(normals, (20, 1))
    found = design_points.extended(
        lambda u: (betas - u @ normals.T).min(1), u[:0], u, np.ones(240), 240
    )
    assert found == pytest.approx(betas[:, None] * normals, abs=1e-6)
