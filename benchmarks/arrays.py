"""Solvers that give an array, with conditions that are formulas. Prints a Markdown table.

python benchmarks/arrays.py --seeds 5 --jobs 2
python benchmarks/arrays.py --references

u are the standard normal inputs that the solver reads, a row for each run. `fy` are strengths that
it never sees. The references are from plain Monte Carlo, with the failure written out in numpy.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from statistics import median

import numpy as np

import askrel as ar

RANDOM = np.random.default_rng(0)
MIX = RANDOM.standard_normal((8, 30)) / 8**0.5
PLACES = np.linspace(0, 1, 60)
WAVES = np.sin(np.pi * np.arange(1, 13)[:, None] * PLACES) / np.arange(1, 13)[:, None]


@dataclass(frozen=True)
class Problem:
    inputs: int
    solver: Callable[[np.ndarray], np.ndarray]
    failure: str
    fails: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of y and fy
    strengths: int = 0  # lognormal, with a median of 1 and a logarithmic deviation of 0.1
    settings: dict = field(default_factory=dict)


def peak(limit: float) -> tuple[str, Callable]:
    return f"max(abs(y)) > {limit}", lambda y, _: ~(np.abs(y).max(1) <= limit)


def members(u):
    """Forces from eight loads, each with a mean."""
    return 0.35 + 0.12 * u @ MIX


def frame(u):
    """Second-order effects magnify the moments as the axial load nears buckling."""
    return (1 + 0.25 * u[:, 1:] @ MIX[:5]) / (1 - 0.3 * np.exp(0.18 * u[:, :1]) * PLACES[::2])


def yielding(u):
    """Once one member yields, the others take its load."""
    y = members(u)
    return y + (y[:, :3] - 0.5).clip(min=0) @ np.abs(MIX[:3]) * 2


def snapping(u):
    """All the entries jump when a brace buckles."""
    return members(u) + 0.15 * (u @ MIX[:, 0] > 2.2)[:, None]


def lurking(u):
    """One entry is idle wherever the inputs are likely, and governs beyond."""
    gap = (u[:, :4].sum(1) / 2 - 2.6).clip(min=0)
    return np.c_[members(u), 0.02 + 1.2 * gap]


def diverging(u):
    return np.where(u[:, :1] + u[:, 1:2] > 4.9, np.nan, members(u))


def remeshed(u):
    return members(u) * (1 + 0.01 * np.sin(1e5 * u[:, :1] + np.arange(30)))


def field_on_rod(u):
    """A flexibility that is a lognormal field, summed along the rod, less its mean."""
    return np.cumsum(np.exp(0.3 * u @ WAVES) - 1, 1) / 60


def hysteretic(u):
    """A Bouc-Wen oscillator under 30 pulses."""
    (y, v, z), history = np.zeros((3, len(u))), []
    for pulse in u.T:
        for _ in range(4):
            v += 0.025 * (3 * pulse - 0.4 * v - 16 * (0.6 * y + 0.4 * z))
            y += 0.025 * v
            z += 0.025 * (v - 0.5 * (np.abs(v) * z + v * np.abs(z)))
        history.append(y.copy())
    return np.array(history).T


PROBLEMS = {
    "strengths": Problem(
        8, members, "max(y / fy) > 1.12", lambda y, fy: (y > 1.12 * fy).any(1), 30
    ),
    "three_of_30": Problem(8, members, "count(y > 0.76) >= 3", lambda y, _: (y > 0.76).sum(1) >= 3),
    "parallel": Problem(
        8, lambda u: members(u)[:, :3], "min(y) > 0.46", lambda y, _: (y > 0.46).all(1)
    ),
    "weighted_sum": Problem(
        6, frame, "sum(y / fy) > 46", lambda y, fy: (y / fy).sum(1) > 46, strengths=30
    ),
    "range": Problem(8, members, "max(y) - min(y) > 1.15", lambda y, _: np.ptp(y, 1) > 1.15),
    "frame": Problem(6, frame, *peak(3.0)),
    "yielding": Problem(8, yielding, *peak(1.3)),
    "snapping": Problem(8, snapping, *peak(1.08)),
    "lurking": Problem(8, lurking, *peak(1.05)),
    "diverging": Problem(8, diverging, *peak(1.05), settings={"errors": "fail"}),
    "remeshed": Problem(8, remeshed, *peak(1.05)),
    "field_on_rod": Problem(12, field_on_rod, *peak(0.95)),
    "hysteretic": Problem(30, hysteretic, *peak(0.8)),
}
# Each to a coefficient of variation of 1.6 %.
REFERENCES = {
    "strengths": 9.458e-04,
    "three_of_30": 2.928e-04,
    "parallel": 1.248e-04,
    "weighted_sum": 1.170e-04,
    "range": 1.035e-03,
    "frame": 1.547e-04,
    "yielding": 1.878e-04,
    "snapping": 5.116e-04,
    "lurking": 1.116e-03,
    "diverging": 1.136e-03,
    "remeshed": 8.504e-04,
    "field_on_rod": 6.008e-04,
    "hysteretic": 5.890e-04,
}


def reference(name: str) -> tuple[float, float]:
    """pf, from 4,000 failures or 100 million points, and its coefficient of variation."""
    problem, rng, failed, count = PROBLEMS[name], np.random.default_rng(1), 0, 0
    while failed < 4000 and count < 10**8:
        y = problem.solver(rng.standard_normal((20_000, problem.inputs)))
        fy = np.exp(0.1 * rng.standard_normal((len(y), problem.strengths)))
        failed, count = failed + problem.fails(y, fy).sum(), count + len(y)
    return failed / count, failed**-0.5


def solve(name: str, seed: int) -> tuple[ar.Result, float]:
    problem, start = PROBLEMS[name], time.process_time()
    inputs = {"u": ar.Normal(mean=0, std=1, size=problem.inputs)}
    if problem.strengths:
        inputs["fy"] = ar.Lognormal(mu=0, sigma=0.1, size=problem.strengths)
    study = ar.Study(
        inputs,
        failure=problem.failure,
        solver_inputs=["u"],
        seed=seed,
        max_calls=300,
        **problem.settings,
    )
    result = ar.run(study, lambda x: {"y": problem.solver(np.array([x["u"]]))[0]})
    return result, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=[*PROBLEMS])
    parser.add_argument("--seeds", type=int, default=5, help="runs seeds 1 to this")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--references", action="store_true", help="works them out again")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PROBLEMS):
        parser.error(f"unknown problems {sorted(unknown)}; there are: {', '.join(PROBLEMS)}")
    with ProcessPoolExecutor(args.jobs) as pool:
        if args.references:
            for name, (pf, cov) in zip(args.names, pool.map(reference, args.names), strict=True):
                print(f'"{name}": {pf:.3e},  # {cov:.1%}', flush=True)
            return
        print("| Problem | Condition | Calls | Error | Worst | Converged | Covered | Seconds |")
        print("|---|---|--:|--:|--:|--:|--:|--:|")
        futures = {n: [pool.submit(solve, n, k + 1) for k in range(args.seeds)] for n in args.names}
        for name, started in futures.items():
            runs, seconds = zip(*(future.result() for future in started), strict=True)
            pf, errors = REFERENCES[name], [abs(run.pf / REFERENCES[name] - 1) for run in runs]
            slack = 1 + 2 / 4000**0.5  # the reference's own error
            covered = sum(run.interval[0] / slack <= pf <= run.interval[1] * slack for run in runs)
            print(
                f"| `{name}` | `{PROBLEMS[name].failure}` | {median(r.calls for r in runs):.0f} "
                f"| {median(errors):.1%} | {max(errors):.1%} "
                f"| {sum(run.converged for run in runs)}/{len(runs)} | {covered}/{len(runs)} "
                f"| {median(seconds):.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
