"""How often the sampling methods' intervals hold the reference, over many seeds."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from statistics import median

os.environ.setdefault("OMP_NUM_THREADS", "1")

import askrel as ar
from askrel.catalogue import problems

METHODS = {
    "mc": ("mc", {}),
    "mc, lhs": ("mc", {"sampling": "lhs"}),
    "mc, sobol": ("mc", {"sampling": "sobol"}),
    "subset": ("subset", {}),
    "is": ("is", {}),
    "is, cross-entropy": ("is", {"density": "cross-entropy"}),
    "kde-is": ("kde-is", {}),
}
SINGLE_MODE = [
    "oscillator_nonlinear_6d",
    "truss23_10cm",
    "oscillator2dof_Fs15",
    "rackwitz_n40",
    "short_column_z-9",
    "truss23_14cm",
]
RAREST_FOR_MC = 1e-3


def run(label, name, seed, tolerance):
    problem, (method, options) = problems()[name], METHODS[label]
    study = ar.Study(
        problem.inputs, method, seed=seed, tolerance=tolerance, max_calls=10**6, options=options
    )
    result = ar.run(study, problem.function, vectorized=True)
    return result.calls, result.interval[0] <= problem.pf <= result.interval[1], result.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=SINGLE_MODE)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--tolerance", type=float, default=0.25)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    print("| Method | " + " | ".join(f"`{name}`" for name in args.names) + " |")
    print("|---|" + "--:|" * len(args.names))
    unconverged = 0
    with ProcessPoolExecutor(args.jobs) as pool:
        for label in args.methods:
            cells = []
            for name in args.names:
                if label.startswith("mc") and problems()[name].pf < RAREST_FOR_MC:
                    cells.append("")
                    continue
                seeds = range(1, args.seeds + 1)
                futures = [pool.submit(run, label, name, seed, args.tolerance) for seed in seeds]
                calls, covered, converged = zip(*(f.result() for f in futures), strict=True)
                unconverged += converged.count(False)
                cells.append(f"{100 * sum(covered) / len(seeds):.1f} % ({median(calls):,.0f})")
            print(f"| {label} | {' | '.join(cells)} |", flush=True)
    print(f"\n{unconverged} studies did not converge.")


if __name__ == "__main__":
    main()
