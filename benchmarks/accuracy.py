"""Run a method on the catalogue, through the public interface, and print a Markdown table.

python benchmarks/accuracy.py --seeds 10 --jobs 2
python benchmarks/accuracy.py --batch 8 truss23_14cm four_branch_k6
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median

import torch  # noqa: F401  (so that no study is charged for importing it)

import askrel as ar
from askrel import catalogue

PROBLEMS = catalogue.problems()


@dataclass(frozen=True)
class Run:
    calls: int
    error: float
    converged: bool
    covered: bool
    seconds: float
    details: dict


def solve(name: str, seed: int, method: str, batch: int | None) -> Run:
    problem, start = PROBLEMS[name], time.process_time()
    study = ar.Study(problem.inputs, method, seed=seed, failure=problem.failure)
    while not study.done:
        study.tell_many({trial.id: problem.function(trial.x) for trial in study.ask(batch)})
    result = study.result()
    low, high = result.interval or (1, 0)
    error = abs((result.pf or 0) / problem.pf - 1)
    seconds = time.process_time() - start
    covered = low <= problem.pf <= high
    return Run(result.calls, error, result.converged, covered, seconds, result.details)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="problems; all by default")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=5, help="runs seeds 1 to this")
    parser.add_argument("--batch", type=int, help="points per ask; the method's own by default")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--details", action="store_true", help="print each study's own figures")
    args = parser.parse_args()
    if unknown := set(args.names) - set(PROBLEMS):
        parser.error(f"unknown problems {sorted(unknown)}; there are: {', '.join(PROBLEMS)}")

    print("| Problem | Inputs | pf | Calls | Error | Worst | Covered | CPU s |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    everything: list[Run] = []
    with ProcessPoolExecutor(args.jobs) as pool:
        futures = {
            name: [
                pool.submit(solve, name, seed + 1, args.method, args.batch)
                for seed in range(args.seeds)
            ]
            for name in args.names or PROBLEMS
        }
        for name, started in futures.items():
            runs, problem = [future.result() for future in started], PROBLEMS[name]
            everything += runs
            errors = [run.error for run in runs]
            print(
                f"| `{name}` | {problem.inputs.dimension} | {problem.pf:.2e} "
                f"| {median(run.calls for run in runs):.0f} | {median(errors):.1%} "
                f"| {max(errors):.1%} | {sum(run.covered for run in runs)}/{len(runs)} "
                f"| {median(run.seconds for run in runs):.1f} |",
                flush=True,
            )
    for run in everything if args.details else ():
        print(run.details)
    converged = [run for run in everything if run.converged]
    print(
        f"\n{len(converged)} of {len(everything)} studies converged. Of those, "
        f"{sum(run.covered for run in converged)} intervals held the reference, and "
        f"{sum(run.error > 0.25 for run in converged)} estimates were more than 25 % off."
    )


if __name__ == "__main__":
    main()
