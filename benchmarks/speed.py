"""Prediction and tuning, beside scikit-learn and general QP solvers, on one thread.

pip install scikit-learn clarabel cvxopt piqp
python benchmarks/speed.py [--device cuda]
"""

import argparse
import time
from functools import partial

import clarabel
import cvxopt
import numpy as np
import piqp
import torch
from scipy import sparse
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct
from sklearn.svm import SVR

from askrel.catalogue import problems
from askrel.study.engine import one_thread
from askrel.surrogates import device, kernels, triangular
from askrel.surrogates.kriging.process import JITTER, Process, factorise
from askrel.surrogates.svm import machines, tuning

CENTRES, INPUTS = 500, 8
SLICE = 50_000  # scikit-learn needs 4 kB a point, several times over, and is faster in slices


class OnArrays:
    """A process with unit variance that takes and gives arrays, as scikit-learn's does."""

    def __init__(self, process, place):
        self._process, self._place = process, place

    def mean(self, points):
        return device.array(self._process.mean(device.tensor(points, self._place)))

    def predict(self, points):
        mean, variance = self._process.predict(device.tensor(points, self._place))
        return device.array(mean), device.array(variance.sqrt_())


def raced(functions, tries):
    """Their outcomes, and their least times. They take turns, so that all meet the same load."""
    outcomes, times = [None] * len(functions), np.full(len(functions), np.inf)
    for k, function in [*enumerate(functions)] * tries:
        start, outcomes[k] = time.perf_counter(), function()
        times[k] = min(times[k], time.perf_counter() - start)
    return outcomes, times


def sliced(predict, points):
    parts = [predict(part) for part in np.array_split(points, -(-len(points) // SLICE))]
    return np.concatenate(parts, -1)


def bare(points, place, with_deviation):
    """What no float64 method can do without: the products, and the exponential."""
    x, right = device.tensor(points, place), device.tensor(np.full((INPUTS, CENTRES), 0.01), place)
    square = device.tensor(np.eye(CENTRES), place)
    for block in x.split(kernels.block_rows(right.T)):
        last = (right.T @ block.T).exp2_()
        last = triangular.times(square, last) if with_deviation else last
    return float(last[0, 0])  # which waits for a card


def prediction(place, count):
    rng, tensor = np.random.default_rng(0), lambda values: device.tensor(np.array(values), place)
    x, new = rng.standard_normal((CENTRES, INPUTS)), rng.standard_normal((count, INPUTS))
    y, scale, noise = np.sin(x).sum(1), 0.4, 1e-4
    contests = []
    for label, trend in (("", 1.0), (", no trend", 0.0)):
        kernel = kernels.Kernel(
            "gaussian",
            tensor([scale] * INPUTS),
            tensor(np.zeros((INPUTS, 0))),
            *tensor([trend, trend]),
        )
        centres = kernel.scaled(tensor(x))
        matrix = kernel.matrix(centres, centres) + tensor(noise * np.eye(CENTRES))
        ours = OnArrays(Process(kernel, centres, factorise(matrix), tensor(y)), place)
        same = RBF(1.0) + (
            ConstantKernel(1.75) + DotProduct(0.5**0.5) ** 2 if trend else ConstantKernel(1.0)
        )
        jitter = JITTER * device.array(matrix.diagonal())
        other = GaussianProcessRegressor(same, alpha=noise + jitter, optimizer=None).fit(
            scale * x, y
        )
        contests += [
            (f"Kriging mean{label}", ours.mean, lambda p, o=other: o.predict(scale * p), False),
            (
                f"With the deviation{label}",
                ours.predict,
                lambda p, o=other: o.predict(scale * p, return_std=True),
                True,
            ),
        ]
    svr = SVR(gamma=scale**2 / 2, C=0.01, epsilon=0).fit(x, y)  # every point is a support vector
    shape, weights = machines.Shape(tensor([scale] * INPUTS)), tensor(svr.dual_coef_[0])
    machine = machines.Machine(shape, tensor(svr.support_vectors_), weights, svr.intercept_[0])
    contests.append(("SVR", machine, svr.predict, False))
    print("| Prediction | askrel, s | scikit-learn, s | Ratio | Difference | Share of the limit |")
    print("|---|--:|--:|--:|--:|--:|")
    for label, ours, other, with_deviation in contests:
        (values, expected, _), (seconds, theirs, limit) = raced(
            [
                partial(ours, new),
                partial(sliced, other, new),
                partial(bare, new, place, with_deviation),
            ],
            3,
        )
        print(
            f"| {label} | {seconds:.2f} | {theirs:.1f} | {theirs / seconds:.1f} "
            f"| {np.abs(values - expected).max():.0e} "
            f"| {limit / seconds:.0%} |",
            flush=True,
        )


def by_piqp(hessian, prices, signs, bound):
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = 1e-6
    solver.setup(
        np.asfortranarray(hessian),
        prices,
        signs[None],
        np.zeros(1),
        x_l=0 * prices,
        x_u=0 * prices + bound,
    )
    solver.solve()
    return solver.result.x


def by_clarabel(hessian, prices, signs, bound):
    settings, n = clarabel.DefaultSettings(), len(prices)
    settings.verbose, settings.max_threads = False, 1
    rows = sparse.vstack([signs[None], -sparse.eye(n), sparse.eye(n)], format="csc")
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * n)]
    limits = np.r_[np.zeros(1 + n), np.full(n, bound)]
    return (
        clarabel.DefaultSolver(
            sparse.triu(hessian, format="csc"), prices, rows, limits, cones, settings
        )
        .solve()
        .x
    )


def by_cvxopt(hessian, prices, signs, bound):
    n, dense = len(prices), cvxopt.matrix
    rows = cvxopt.spmatrix([-1.0] * n + [1.0] * n, range(2 * n), [*range(n)] * 2)
    limits = dense(np.r_[np.zeros(n), np.full(n, bound)])
    problem = dense(hessian), dense(prices), rows, limits, dense(signs[None]), dense(0.0)
    return np.ravel(cvxopt.solvers.qp(*problem, options={"show_progress": False})["x"])


def one_by_one(solver, each):
    return [solver(*own) for own in each]


def tuning_batch(place):
    """One generation of hyperparameters, on the two-mass oscillator."""
    problem, rng = problems()["oscillator2dof_Fs27.5"], np.random.default_rng(0)
    family = tuning.Family("matern", INPUTS, place)
    population = (
        family.box[1] + 0.5 * rng.standard_normal((12, len(family.moves))) @ family.moves
    ).clip(*family.box[[0, 2]])
    print("\n| Points | One batch, s | PIQP | Clarabel | CVXOPT | Ratio to the best | Difference |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for count in (100, 150, 300):  # ASVR's tuning sets grow from 50 points to some 300
        u = rng.standard_normal((count, INPUTS))
        y = problem.function(dict(zip(problem.inputs.names, problem.inputs.to_x(u).T, strict=True)))
        y, x = (y - y.mean()) / y.std(), device.tensor(u, place)
        matrices = torch.stack([family.shape(theta).matrix(x, x) for theta in population])
        bounds, tubes = np.exp(population[:, :2].T)
        given = (device.tensor(part, place) for part in (y, bounds, tubes[:, None, None]))
        given = matrices, *given

        def batch(given=given):
            return device.array(machines.regress(*given, roughly=True).weights)

        matrices, signs = device.array(matrices), np.repeat([1.0, -1.0], count)
        each = [
            (np.kron([[1, -1], [-1, 1]], matrix), np.r_[tube - y, tube + y], signs, bound)
            for matrix, bound, tube in zip(matrices, bounds, tubes, strict=True)
        ]
        solvers = [partial(one_by_one, by, each) for by in (by_piqp, by_clarabel, by_cvxopt)]
        (weights, *solved), (seconds, *times) = raced([batch, *solvers], 10)
        best = np.reshape(solved[np.argmin(times)], (-1, 2, count))
        gap = np.ptp(matrices @ (weights - best[:, 0] + best[:, 1])[..., None], axis=1).max()
        print(
            f"| {count} | {seconds:.3f} | {' | '.join(f'{t:.3f}' for t in times)} "
            f"| {min(times) / seconds:.1f} | {gap:.0e} |"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--points", type=int, default=1_000_000)
    args = parser.parse_args()
    with one_thread():
        prediction(device.resolve(args.device), args.points)
        tuning_batch(device.resolve(args.device))


if __name__ == "__main__":
    main()
