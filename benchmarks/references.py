"""Sampling references for the examples with real solvers. Nothing of askrel is used.

python benchmarks/references.py beam
python benchmarks/references.py cell
python benchmarks/references.py plate
python benchmarks/references.py rust
"""

import argparse
import math
import re
import shutil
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


def show(name: str, terms: list | np.ndarray, runs: int, unit: str = "runs") -> None:
    mean, error = np.mean(terms), stats.sem(terms)
    print(f"{name}: pf {mean:.4g}, c.o.v. {error / mean:.1%}, {runs} {unit}", flush=True)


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


def laws(example: str) -> dict:
    """Each input's distribution in scipy, from its moments in the study file."""
    found = {}
    for name, law in tomllib.loads((EXAMPLES / example / "study.toml").read_text())[
        "inputs"
    ].items():
        mean, std = law["mean"], law.get("std") or law["mean"] * law["cov"]
        shape, scale = math.sqrt(math.log1p((std / mean) ** 2)), std * math.sqrt(6) / math.pi
        found[name] = {
            "normal": stats.norm(mean, std),
            "lognormal": stats.lognorm(shape, scale=mean * math.exp(-(shape**2) / 2)),
            "gumbel": stats.gumbel_r(mean - np.euler_gamma * scale, scale),
        }[law["dist"]]
    return found


def plate_run(**values: float) -> np.ndarray:
    """(elements, 4), from CalculiX: each one's number, sxx, syy and sxy."""
    home = EXAMPLES / "plate_calculix"
    deck = (home / "plate.inp").read_text().format(**{k: f"{v:.10e}" for k, v in values.items()})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plate.inp").write_text(deck)
        shutil.copy(home / "mesh.inp", folder)
        subprocess.run(["ccx", "plate"], cwd=folder, capture_output=True, check=True)
        table = Path(folder, "plate.dat").read_text().partition("displacements")[0]
    return np.loadtxt(table.strip().splitlines()[1:])[:, [0, 2, 3, 5]]


def plate_units(t_left: float, t_right: float) -> np.ndarray:
    """(loads, elements, 3): the stresses under a unit of each load. The plate is linear in them."""
    cases = [dict(zip("PQH", row, strict=True)) for row in np.eye(3)]
    return np.array([plate_run(t_left=t_left, t_right=t_right, **case)[:, 1:] for case in cases])


def mises(loads: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(points, elements)."""
    sxx, syy, sxy = (loads @ units[:, :, k] for k in range(3))
    return np.sqrt(sxx**2 - sxx * syy + syy**2 + 3 * sxy**2)


def plate(rng: np.random.Generator, count: int = 200_000, nodes: int = 5) -> None:
    """Gauss-Hermite over the thicknesses, with unit loads from CalculiX at each node; importance
    sampling of the loads; and the strength exactly."""
    law, wide = laws("plate_calculix"), 2.0

    def at(name: str, score: np.ndarray) -> np.ndarray:
        return law[name].isf(stats.norm.sf(score))

    u = 1 + wide * rng.standard_normal((count, 3))
    weights = np.exp((stats.norm.logpdf(u) - stats.norm.logpdf(u, 1, wide)).sum(1))
    loads = np.column_stack([at(name, u[:, k].clip(-8, None)) for k, name in enumerate("PQH")])
    scores, shares = np.polynomial.hermite_e.hermegauss(nodes)
    numbers = plate_run(t_left=10, t_right=10, P=1, Q=1, H=1)[:, 0]
    terms, by_element = np.zeros(count), np.zeros(len(numbers))
    for i, j in np.ndindex(nodes, nodes):
        units = plate_units(at("t_left", scores[i]), at("t_right", scores[j]))
        for part in np.array_split(np.arange(count), count // 2000):
            stress = mises(loads[part], units)
            own = law["fy"].cdf(stress.max(1)) * weights[part] * shares[i] * shares[j] / math.tau
            terms[part] += own
            by_element += np.bincount(stress.argmax(1), own, len(numbers))
    show("any element yields", terms, 3 * nodes**2)
    for k in np.argsort(-by_element)[:6]:
        share = by_element[k] / by_element.sum()
        print(f"entry {k}, element {numbers[k]:.0f}, has the greatest stress in {share:.1%}")


def rust_stress(
    rate: np.ndarray, coating: np.ndarray, dead: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """(points, years). The section is summed from its parts, where the solver subtracts."""
    years = np.arange(1, load.shape[1] + 1)
    loss = rate[:, None] * np.maximum(years - coating[:, None], 0) ** 0.8
    flange, web = np.maximum(10.7 - 2 * loss, 0), np.maximum(7.1 - 2 * loss, 0)
    flanges = 2 * (150 - 2 * loss) * flange * (flange**2 / 12 + ((300 - 10.7) / 2) ** 2)
    inertia = flanges + web * (300 - 10.7 - flange) ** 3 / 12
    with np.errstate(divide="ignore"):
        return (4.5e6 * dead[:, None] + 1.5e6 * load) * (150 - loss) / inertia


def rust(rng: np.random.Generator, batches: int = 100, count: int = 50_000) -> None:
    """Monte Carlo, with the loads integrated exactly: given the rest, the years are independent."""
    law, means = laws("corroding_beam"), []
    for _ in range(batches):
        *beams, fy = (
            law[name].rvs(size=count, random_state=rng)
            for name in ("rate", "coating", "dead", "fy")
        )
        unloaded, loaded = (rust_stress(*beams, np.full((count, 20), load)) for load in (0, 1))
        with np.errstate(invalid="ignore", over="ignore"):  # a beam that has rusted through
            bearable = np.nan_to_num((fy[:, None] - unloaded) / (loaded - unloaded), nan=-100)
            means.append(-np.expm1(law["load"].logcdf(bearable).cumsum(1)).mean(0))
    for year, terms in enumerate(np.transpose(means), 1):
        show(f"by year {year}", terms, batches * count, "points")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    references = {"beam": beam, "cell": cell, "plate": plate, "rust": rust}
    parser.add_argument("example", choices=list(references))
    references[parser.parse_args().example](np.random.default_rng(1))
