"""Support vector machines, against a general QP solver, scikit-learn and closed forms."""

import clarabel
import numpy as np
import pytest
import torch
from scipy import sparse, special
from sklearn.svm import SVC, SVR

from askrel.surrogates.svm import machines, tuning
from askrel.surrogates.svm.machines import Machine, Shape

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 3))
Y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 2 + 0.05 * rng.standard_normal(60)
T = torch.tensor
GAUSSIAN, MATERN = Shape(T([0.7] * 3).double()), Shape(T([0.9, 0.4, 0.6]).double(), (1.5, 2.5, 3.5))
CASES = [(0.05, 0.1), (1.0, 0.05), (30.0, 0.02), (1e4, 1e-3), (1e6, 1e-5)]  # C and epsilon


def regress(kernel, y, cases):
    bound, tube = T(cases, dtype=torch.float64).T
    kernels = kernel.expand(len(cases), -1, -1)
    solution = machines.regress(kernels, T(y), bound, tube[:, None, None].expand(-1, 2, len(y)))
    return solution, machines.span_errors(kernels, solution, bound, tube[:, None]).numpy()


def test_the_matern_product_is_the_bessel_formula():
    nu = np.array(MATERN.smoothness)
    t = MATERN.scales.numpy() * np.sqrt(2 * nu) * np.abs(X[:20, None] - X[20:])
    expected = (t**nu * special.kv(nu, t) / 2 ** (nu - 1) / special.gamma(nu)).prod(2)
    assert MATERN.matrix(T(X[:20]), T(X[20:])).numpy() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("shape", [GAUSSIAN, MATERN])
def test_a_batch_meets_its_optimality_conditions(shape):
    kernel = shape.matrix(T(X), T(X))
    solution = regress(kernel, Y, CASES)[0]
    for (bound, tube), a, bias in zip(CASES, solution.a.numpy(), solution.bias, strict=True):
        residual = Y - kernel.numpy() @ (a[0] - a[1]) - float(bias)
        slopes = np.array([tube - residual, tube + residual])
        assert np.abs(a - np.clip(a - slopes, 0, bound)).max() < 1e-8
        assert abs((a[0] - a[1]).sum()) < 1e-8


@pytest.mark.parametrize("case", CASES[:4])
def test_it_agrees_with_a_general_solver(case):
    (bound, tube), kernel, n = case, MATERN.matrix(T(X), T(X)), len(Y)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    other = clarabel.DefaultSolver(
        sparse.triu(np.kron([[1, -1], [-1, 1]], kernel.numpy()), format="csc"),
        np.r_[tube - Y, tube + Y],
        sparse.csc_matrix(np.vstack([np.repeat([1, -1], n), -np.eye(2 * n), np.eye(2 * n)])),
        np.r_[0, np.zeros(2 * n), np.full(2 * n, bound)],
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(4 * n)],
        settings,
    ).solve()
    solution, weights = regress(kernel, Y, [case])[0], np.subtract(*np.reshape(other.x, (2, n)))
    assert solution.weights[0].numpy() == pytest.approx(weights, abs=1e-5, rel=1e-5)
    assert float(solution.bias) == pytest.approx(other.z[0], abs=1e-6)


def test_predictions_agree_with_scikit_learn():
    new, kernel = np.random.default_rng(1).standard_normal((9000, 3)), GAUSSIAN.matrix(T(X), T(X))
    gamma, labels = float(GAUSSIAN.scales[0]) ** 2 / 2, np.sign(Y)
    for solution, other in (
        (
            regress(kernel, Y, [(1.0, 0.05)])[0],
            SVR(gamma=gamma, epsilon=0.05, tol=1e-9).fit(X, Y).predict,
        ),
        (
            machines.separate(kernel[None], T(labels), T([10.0]).double()),
            SVC(gamma=gamma, C=10, tol=1e-9).fit(X, labels).decision_function,
        ),
    ):
        machine = Machine(GAUSSIAN, T(X), solution.weights[0], float(solution.bias))
        for points in (new, new[:50], 30 * new):  # many, few and far take different routes
            assert np.abs(machine(points) - other(points)).max() < 1e-4


@pytest.mark.parametrize(("case", "within"), [(CASES[0], 0.1), (CASES[1], 0.25), (CASES[4], 0.01)])
def test_the_span_estimate_follows_a_true_leave_one_out(case, within):
    """With a small C nearly all is slack; with a large one the estimate is exact."""
    kernel, errors = MATERN.matrix(T(X), T(X)), []
    for out in range(len(Y)):
        kept = np.arange(len(Y)) != out
        solution = regress(kernel[kept][:, kept], Y[kept], [case])[0]
        errors.append(abs(Y[out] - float(kernel[out, kept] @ solution.weights[0] + solution.bias)))
    assert regress(kernel, Y, [case])[1].mean() == pytest.approx(np.mean(errors), rel=within)


@pytest.mark.parametrize("tuner", ["cma-es", "cross-entropy"])
def test_tuning_finds_the_rough_input_and_the_idle_one(tuner):
    x = np.random.default_rng(2).standard_normal((90, 3))
    data = tuning.Data(x, np.abs(x[:, 0]) + np.sin(x[:, 1]), np.zeros((90, 2)), np.ones(90))
    family = tuning.Family("matern", 3, torch.device("cpu"))
    theta = tuning.tune(tuner, family, data, family.box[1], 1.0, 30, np.random.default_rng(0))
    before, after = family.scorer(data)(np.array([family.box[1], theta]))
    assert after < before / 4
    assert theta[4] == theta[2:5].min()
    assert family.smoothness(theta)[0] == 1.5
