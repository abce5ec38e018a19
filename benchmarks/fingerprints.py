"""A digest of all that seeded studies ask and answer, to show that a change alters neither.

python benchmarks/fingerprints.py > before.txt
python benchmarks/fingerprints.py | diff before.txt -

The studies are short, and between them take every method and every purpose of a run. Digests
differ between machines, since the last bits of linear algebra do.
"""

import argparse
import dataclasses
import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from math import nan

import msgpack
import numpy as np
import troubles
from scipy import fft

import askrel as ar
from askrel import catalogue

FORMULAS = catalogue.problems()
FAIL = {"errors": "fail"}
OUTPUTS = {name: (count, f, more) for name, (count, f, _, more) in troubles.PROBLEMS.items()} | {
    "plane": (3, lambda u, v: 2.5 - v[0] + 0.05 * v[1] ** 2, {}),
    "named": (
        3,
        lambda u, v: {"a": 3 - v[0], "b": nan if u[2] > 2.5 else 2.8 + v[1], "c": u[0] ** 2},
        {"failure": "a < 0 or (b < 0 and c > 0.1)"},
    ),
    "flag": (2, lambda u, v: {"broke": v[0] > 2.5}, {"failure": "broke"}),
    "noisy": (2, lambda u, v: 3 - v[0] + 0.4 * np.sin(1e7 * u[0]), {}),
    "rounded": (2, lambda u, v: round(3 - v[0], 1), {}),
    "safe": (3, lambda u, v: 5 + np.tanh(v[0]), {}),
    "bounded": (3, lambda u, v: 3 - v[0], {"valid": "x2 > -4.5 and x0 + x1 < 7.5"}),
}
QUANTILE = {"target": 1e-3, "failure": "g < ?"}
SIZED = {
    "cost": "size",
    "constraints": [{"failure": "g < 0", "pf": 1e-3}],
    "failure": "g <= 0",
}
# The problem, the method, the most calls, the batch, and further settings.
STUDIES = [
    *((name, "auto", 60, 1, {}) for name in OUTPUTS),
    *((name, "auto", 70, 1, {}) for name in ("four_branch_k6", "truss23_14cm", "parallel_3")),
    *((name, "auto", 64, 4, {}) for name in ("four_branch_k6", "far_plane", "mishaps", "safe")),
    *(("plane", method, 90, None, {}) for method in ("u", "eff", "margin", "asvr", "edsd")),
    *((name, "edsd", 70, None, {}) for name in ("far_plane", "mishaps", "collapse_both_ways")),
    *((name, "asvr", 120, None, {}) for name in ("far_plane", "collapse_both_ways")),
    ("four_branch_k6", "meta-is", 150, None, {}),
    ("four_branch_k6", "edsd", 70, 3, {}),
    ("four_branch_k6", "asvr", 330, None, {}),
    *(
        (name, method, 3000, None, {})
        for name in ("plane", "four_branch_k6", "mishaps")
        for method in ("mean-value", "form", "sorm", "mc", "subset", "is", "kde-is")
    ),
    *(
        ("truss23_14cm", "form", 200, None, {"options": {"approximation": a}})
        for a in ("amv2+", "tana")
    ),
    *((name, "auto", 60, 1, QUANTILE) for name in ("plane", "far_plane", "jump")),
    ("plane", "form", 60, None, QUANTILE),
    *((name, "auto", 60, 1, SIZED) for name in ("plane", "far_plane", "mishaps")),
    ("collapse_both_ways", "auto", 50, 2, SIZED | FAIL),
    ("plane", "form", 400, None, SIZED),
]


def problem(name: str, sized: bool) -> tuple[object, Callable, dict]:
    if name in FORMULAS:
        formula = FORMULAS[name]
        return formula.inputs, formula.function, {"failure": formula.failure}
    count, output, settings = OUTPUTS[name]

    def function(x: dict[str, float]) -> object:
        u = np.array([x[f"x{i}"] for i in range(count)])
        value = output(u, fft.dct(u, type=4, norm="ortho"))
        return value + x["size"] if sized else value

    inputs = {f"x{i}": ar.Normal(mean=0, std=1) for i in range(count)}
    return inputs | ({"size": ar.Design(low=-1, high=2)} if sized else {}), function, settings


def history(study: ar.Study, function: Callable, batch: int | None) -> Iterator[object]:
    """Of a batch, the last trial stays pending until after the next ask."""
    held: list[ar.Trial] = []
    while (asked := study.ask(batch)) or held:
        yield asked
        told, held = (held + asked[:-1], asked[-1:]) if (batch or 1) > 1 else (asked, [])
        study.tell_many([(trial, function(trial.x)) for trial in told])
    yield dataclasses.asdict(study.result())


def label(row: tuple) -> str:
    name, method, _, batch, more = row
    words = [*more.get("options", {}).values(), *more.keys() & {"target", "cost"}]
    return "/".join([method, name, *words, *([f"by{batch}"] if (batch or 1) > 1 else [])])


def fingerprint(row: tuple) -> str:
    name, method, calls, batch, more = row
    inputs, function, settings = problem(name, "cost" in more)
    study = ar.Study(inputs, method, max_calls=calls, **settings | more)
    digest = hashlib.sha256(repr([*history(study, function, batch)]).encode()).hexdigest()
    purposes = Counter(purpose for _, purpose in msgpack.unpackb(study.to_bytes())["trials"])
    return f"{label(row):40} {digest[:12]} {' '.join(f'{n} {p},' for p, n in purposes.items())}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("patterns", nargs="*", default=["*"], help="such as 'edsd/*'")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    rows = [row for row in STUDIES if any(fnmatch(label(row), p) for p in args.patterns)]
    with ProcessPoolExecutor(args.jobs) as pool:
        for line in pool.map(fingerprint, rows):
            print(line.rstrip(","), flush=True)


if __name__ == "__main__":
    main()
