"""A small finite-element program for plane trusses: `python fe.py MODEL RESULTS`.

It stands in for your solver, and knows nothing of askrel. A model has these lines:

    node NAME X Y
    section NAME E A
    bar NODE NODE SECTION
    fix NODE x|y|xy
    load NODE FX FY
"""

import math
import sys
from collections import defaultdict
from pathlib import Path


def solve(matrix: list[list[float]], forces: list[float]) -> list[float]:
    """Gaussian elimination; a stiffness matrix needs no pivoting."""
    rows = [[*row, force] for row, force in zip(matrix, forces, strict=True)]
    for i, pivot in enumerate(rows):
        if pivot[i] <= 0:
            sys.exit("the structure is a mechanism")
        for k, row in enumerate(rows):
            if k != i and row[i]:
                factor = row[i] / pivot[i]
                row[:] = [a - factor * b for a, b in zip(row, pivot, strict=True)]
    return [row[-1] / row[i] for i, row in enumerate(rows)]


def main(model: Path, results: Path) -> None:
    cards = defaultdict(list)
    for line in model.read_text().splitlines():
        if words := line.partition("#")[0].split():
            cards[words[0]].append(words[1:])
    nodes = {name: (float(x), float(y)) for name, x, y in cards["node"]}
    rigidity = {name: float(modulus) * float(area) for name, modulus, area in cards["section"]}
    fixed = {(node, axis) for node, axes in cards["fix"] for axis in axes}
    free = [(node, axis) for node in nodes for axis in "xy" if (node, axis) not in fixed]

    stiffness: defaultdict[tuple[object, object], float] = defaultdict(float)
    for a, b, section in cards["bar"]:
        dx, dy = nodes[b][0] - nodes[a][0], nodes[b][1] - nodes[a][1]
        stretch = {(a, "x"): -dx, (a, "y"): -dy, (b, "x"): dx, (b, "y"): dy}
        for i, first in stretch.items():
            for j, second in stretch.items():
                stiffness[i, j] += rigidity[section] * first * second / math.hypot(dx, dy) ** 3
    forces: defaultdict[object, float] = defaultdict(float)
    for node, fx, fy in cards["load"]:
        forces[node, "x"] += float(fx)
        forces[node, "y"] += float(fy)

    solution = solve([[stiffness[i, j] for j in free] for i in free], [forces[i] for i in free])
    moved = defaultdict(float, zip(free, solution, strict=True))
    lines = [f"{node:<6}{moved[node, 'x']:18.9e}{moved[node, 'y']:18.9e}\n" for node in nodes]
    results.write_text(f"{'node':<6}{'ux':>18}{'uy':>18}\n" + "".join(lines))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
