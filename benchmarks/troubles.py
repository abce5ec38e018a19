"""Solvers that crash, diverge and jump, each with an exact pf. Prints a Markdown table.

python benchmarks/troubles.py --seeds 5 --jobs 2
python benchmarks/troubles.py --seeds 20 hidden_bound hidden_oblique hidden_small

u are the standard normal inputs, and v the same in oblique coordinates. The `hidden` problems
cannot converge: their errors are failures that the study is not told of.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from math import log, nan
from statistics import median

import numpy as np
from scipy import fft, stats

import askrel as ar

tail = stats.norm.sf
FAIL = {"errors": "fail"}


def any_of(*betas: float) -> float:
    return 1 - np.prod(stats.norm.cdf(betas))


def curved(beta: float, bend: float) -> float:
    return stats.norm.expect(lambda t: tail(beta + bend * t**2))


# The number of inputs, the output, pf, and the settings.
PROBLEMS = {
    "far_radius": (10, lambda u, v: nan if u @ u > 72 else 3.7 - v[0], tail(3.7), {}),
    "far_plane": (6, lambda u, v: nan if v[1] > 5.2 else 3.8 - v[0], tail(3.8), {}),
    "far_bounds": (6, lambda u, v: nan if u.min() < -4.7 else 3.7 - v[0], tail(3.7), {}),
    "far_sentinel": (6, lambda u, v: -1e30 if u @ u > 56 else 4 - v[0], tail(4), {}),
    "mishaps": (6, lambda u, v: nan if (u[0] + 9) * 1e6 % 1 < 0.15 else 3.5 - v[0], tail(3.5), {}),
    "collapse": (8, lambda u, v: nan if v[1] > 3.6 else 3.6 - v[0], any_of(3.6, 3.6), FAIL),
    "collapse_both_ways": (
        4,
        lambda u, v: nan if abs(v[0]) > 3.8 else 20 - v[1],
        2 * tail(3.8),
        FAIL,
    ),
    "soaring": (
        10,
        lambda u, v: nan if v[0] > 4.2 else 3 - (4.2 - v[0]) ** -0.5,
        tail(4.2 - 1 / 9),
        FAIL,
    ),
    "sentinel_200": (
        4,
        lambda u, v: 200 if v[1] > 3.4 else 30 * np.exp(0.35 * v[0]),
        any_of(3.4, log(3.5) / 0.35),
        {"failure": "y > 105"},
    ),
    "plateau": (4, lambda u, v: max(0, v[0] - 1.5) ** 2, tail(3.5), {"failure": "y > 4"}),
    "jump": (12, lambda u, v: 5 - 0.3 * v[0] - 0.05 * v[1] - 8 * (v[0] > 3.5), tail(3.5), {}),
    "jump_curved": (
        3,
        lambda u, v: 1 + 0.05 * v[2] - 2 * (v[0] > 3 + 0.15 * v[1] ** 2),
        curved(3, 0.15),
        {},
    ),
    "jump_small": (3, lambda u, v: 3.5 - v[0] - (v[1] > 0) / 2, (tail(3.5) + tail(3)) / 2, {}),
    "hidden_bound": (4, lambda u, v: nan if u[3] > 3.6 else 3.7 - u[0], any_of(3.7, 3.6), {}),
    "hidden_oblique": (6, lambda u, v: nan if v[1] > 3.9 else 3.8 - v[0], any_of(3.8, 3.9), {}),
    "hidden_small": (6, lambda u, v: nan if v[1] > 4.1 else 3.8 - v[0], any_of(3.8, 4.1), {}),
}


def solve(name: str, seed: int) -> ar.Result:
    count, output, _, settings = PROBLEMS[name]

    def function(x: dict[str, float]) -> float:
        u = np.array([*x.values()])
        return output(u, fft.dct(u, type=4, norm="ortho"))

    inputs = {f"x{i}": ar.Normal(mean=0, std=1) for i in range(count)}
    return ar.run(ar.Study(inputs, seed=seed, max_calls=300, **settings), function)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="problems; all but the hidden by default")
    parser.add_argument("--seeds", type=int, default=5, help="runs seeds 1 to this")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.names) - set(PROBLEMS):
        parser.error(f"unknown problems {sorted(unknown)}; there are: {', '.join(PROBLEMS)}")

    print("| Problem | Inputs | Calls | With no result | Error | Worst | Converged | Covered |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(args.jobs) as pool:
        futures = {
            name: [pool.submit(solve, name, seed + 1) for seed in range(args.seeds)]
            for name in args.names or [name for name in PROBLEMS if "hidden" not in name]
        }
        for name, started in futures.items():
            runs, (count, _, pf, _) = [future.result() for future in started], PROBLEMS[name]
            errors = [abs(run.pf / pf - 1) for run in runs]
            covered = sum(run.interval[0] <= pf <= run.interval[1] for run in runs)
            print(
                f"| `{name}` | {count} | {median(run.calls for run in runs):.0f} "
                f"| {median(run.errors for run in runs):.0f} | {median(errors):.1%} "
                f"| {max(errors):.1%} | {sum(run.converged for run in runs)}/{len(runs)} "
                f"| {covered}/{len(runs)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
