"""The cost of an ask, for a long array of outputs. Prints a Markdown table.

python benchmarks/entries.py 1000 10000 100000

A study in 20 inputs is given 200 runs, and then asks for ten more, one at a time. The `field` is
smooth along its entries, as stresses are over a mesh. The `scatter` has an unrelated direction for
each entry, so that hundreds of them govern.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import numpy as np

import askrel as ar

INPUTS, RUNS, ASKS = 20, 200, 10


def directions(kind: str, entries: int) -> np.ndarray:
    if kind == "scatter":
        return np.random.default_rng(0).standard_normal((INPUTS, entries)) / 6
    orders = np.arange(1, INPUTS + 1)[:, None]
    waves = np.sin(np.pi * orders * np.linspace(0, 1, entries)) / np.sqrt(orders)
    return waves / 1.4


def measure(kind: str, entries: int) -> str:
    slopes, rng = directions(kind, entries), np.random.default_rng(1)

    def solver(x: dict[str, float]) -> dict[str, list[float]]:
        t = np.array([*x.values()]) @ slopes
        return {"y": (t + 0.02 * t**2).tolist()}

    inputs = {f"x{i}": ar.Normal(mean=0, std=1) for i in range(INPUTS)}
    ar.Study(inputs).ask()  # so that no import is timed
    study = ar.Study(inputs, failure="max(abs(y)) > 5")
    for u in 1.5 * rng.standard_normal((RUNS, INPUTS)):
        x = dict(zip(inputs, u.tolist(), strict=True))
        study.add(x, solver(x))
    times = []
    for _ in range(ASKS + 1):
        start = time.process_time()
        (trial,) = study.ask(1)
        times.append(time.process_time() - start)
        study.tell(trial, solver(trial.x))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return (
        f"| {kind} | {entries:,} | {times[0]:.1f} | {median(times[1:]):.1f} "
        f"| {max(times[1:]):.1f} | {memory:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("entries", nargs="+", type=int)
    args = parser.parse_args()
    print("| Array | Entries | First ask, s | Median of the rest | Longest | Memory, GB |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind in ("field", "scatter"):
        for entries in args.entries:
            with ProcessPoolExecutor(1) as pool:  # for its own peak of memory
                print(pool.submit(measure, kind, entries).result(), flush=True)


if __name__ == "__main__":
    main()
