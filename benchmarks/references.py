"""Sampling references for the examples with real solvers. Nothing of askrel is used.

python benchmarks/references.py beam
python benchmarks/references.py cell
"""

import argparse
import math
import re
import subprocess
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import special, stats

EXAMPLES = Path(__file__).parent.parent / "examples"
COLLAPSED = 1000.0  # mm; the limit of the beam's second condition
Test = Callable[[np.ndarray], bool]


class Model:
    """An example's solver as a function of standard normal values. A missing output is NaN."""

    def __init__(self, example: str) -> None:
        self.study = tomllib.loads((EXAMPLES / example / "study.toml").read_text())
        self.solver, self.runs = self.study["solver"], 0
        self.deck = (EXAMPLES / example / self.solver["templates"][0]).read_text()
        self.limits = [float(v) for v in re.findall(r"> (\S+)", self.study["study"]["failure"])]

    def __call__(self, u: np.ndarray) -> list[float]:
        deck, self.runs = self.deck, self.runs + 1
        for score, (name, law) in zip(u, self.study["inputs"].items(), strict=True):
            deck = deck.replace(f"{{{name}}}", f"{law['mean'] + score * law['std']:.10e}")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, self.solver["templates"][0]).write_text(deck)
            done = subprocess.run(
                self.solver["command"], cwd=folder, capture_output=True, text=True
            )
            values = []
            for output in self.solver["outputs"].values():
                text = Path(folder, output["file"]).read_text() if "file" in output else done.stdout
                found = re.findall(output["pattern"], text, re.MULTILINE)
                values.append(float(found[-1]) if found and not done.returncode else math.nan)
        return values


def crossing(fails: Test, start: np.ndarray, way: np.ndarray, span: tuple, steps: int) -> float:
    """How far from `start` failure begins. It must begin inside the span."""
    low, high = span
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if fails(start + middle * way) else (middle, high)
    if low == span[0] or high == span[1]:
        raise SystemExit(f"the limit state leaves the span {span} at {start}")
    return (low + high) / 2


def design_point(fails: Test, guess: list[float]) -> np.ndarray:
    """Near the likeliest failure, from tangent planes. It only steers the sampling."""
    way = np.array(guess) / np.linalg.norm(guess)
    for _ in range(2):
        ahead, behind = (
            np.array([crossing(fails, step * axis, way, (2, 9), 11) for axis in np.eye(6)])
            for step in (0.5, -0.5)
        )
        way = (behind - ahead) / np.linalg.norm(behind - ahead)
    return way * crossing(fails, np.zeros(6), way, (2, 9), 11)


def line_sampling(fails: Test, centre: np.ndarray, lines: int, rng: np.random.Generator) -> list:
    beta = np.linalg.norm(centre)
    way, starts = centre / beta, rng.standard_normal((lines, 6))
    starts -= np.outer(starts @ way, way)
    return [stats.norm.sf(crossing(fails, u, way, (beta - 1.5, beta + 1.5), 9)) for u in starts]


def show(name: str, terms: list | np.ndarray, runs: int) -> None:
    mean, error = np.mean(terms), stats.sem(terms)
    print(f"{name}: pf {mean:.4g}, c.o.v. {error / mean:.1%}, {runs} runs", flush=True)


def beam(rng: np.random.Generator) -> None:
    """The sag grows with load and weakness, so each line crosses once. Divergence is failure."""
    model = Model("collapse_calculix")
    for limit in (model.limits[0], COLLAPSED):

        def fails(u: np.ndarray, limit: float = limit) -> bool:
            return not model(u)[0] <= limit

        centre = design_point(fails, [0, 0, -2, -1, 2, 1])
        model.runs = 0
        show(f"sag > {limit:g}", line_sampling(fails, centre, 100, rng), model.runs)


def cell(rng: np.random.Generator) -> None:
    """Importance sampling from unit normals at both design points, and a wide one for the rest."""
    model, count, wide = Model("sram_ngspice"), 12_000, 2.5
    longest, highest = model.limits
    slow = design_point(lambda u: not model(u)[0] <= longest, [1, 2, 0, 0, 0, 0])
    flip = design_point(lambda u: model(u)[1] > highest, [2, -1, 0, -2, 0, 1])
    centres, spreads = np.array([slow, flip, np.zeros(6)]), np.array([1, 1, wide])
    shares = np.array([0.45, 0.45, 0.1])
    part = rng.choice(3, count, p=shares)
    u = centres[part] + spreads[part, None] * rng.standard_normal((count, 6))
    each = stats.norm.logpdf(u[:, None], centres, spreads[:, None]).sum(2)
    weights = np.exp(stats.norm.logpdf(u).sum(1) - special.logsumexp(each, 1, shares))
    delay, q_end = np.array([model(point) for point in u]).T
    flipped = q_end > highest
    show("slow or flipped", weights * ((delay > longest) | flipped), count)
    show("flipped", weights * flipped, count)
    print(f"no delay and no flip: pf {np.mean(weights * (np.isnan(delay) & ~flipped)):.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=["beam", "cell"])
    {"beam": beam, "cell": cell}[parser.parse_args().example](np.random.default_rng(1))
