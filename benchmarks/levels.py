"""Solver calls for the short column's 43 levels, beside those of Swiler and Eldred (2011).

As there, a call gives the output with its gradient.
"""

import numpy as np

import askrel as ar
from askrel.catalogue import problems

COLUMN = problems()["short_column_z0"]
LEVELS = np.r_[
    [-9, -8.75, -8.5, -8, -7.75, -7.5, -7.25],
    np.arange(-7, -2, 0.5),
    np.arange(-20, 1) / 10,
    np.arange(1, 6) / 20,
].tolist()
# Each row's method and options, then the published calls of its forward and inverse maps.
ROWS = {
    "Mean value": ("mean-value", {}, "1", "1"),
    "Mean value, second order": ("mean-value", {"order": 2}, "1", "1"),
    "AMV in x": ("form", {"approximation": "amv", "space": "x"}, "45", "45"),
    "AMV in u": ("form", {"approximation": "amv"}, "45", "45"),
    "AMV² in x": ("form", {"approximation": "amv2", "space": "x"}, "45", "45"),
    "AMV² in u": ("form", {"approximation": "amv2"}, "45", "45"),
    "AMV+ in x": ("form", {"approximation": "amv+", "space": "x"}, "192", "171, 179"),
    "AMV+ in u": ("form", {"approximation": "amv+"}, "207", "205"),
    "AMV²+ in x": ("form", {"approximation": "amv2+", "space": "x"}, "125, 131", "135, 142"),
    "AMV²+ in u": ("form", {"approximation": "amv2+"}, "122, 130", "132, 139"),
    "TANA in x": ("form", {"approximation": "tana", "space": "x"}, "245, 246", "293, 272"),
    "TANA in u": ("form", {"approximation": "tana"}, "296, 278", "325, 311"),
    "FORM, SQP": ("form", {}, "626", "720"),
    "FORM, interior point": ("form", {"search": "interior"}, "176", "192"),
    "FORM, HL-RF": ("form", {"search": "hlrf"}, "", ""),
    "SORM, SQP": ("sorm", {}, "669", "535"),
    "SORM, interior point": ("sorm", {"search": "interior"}, "219", "191"),
}


def with_gradient(x):
    """By the complex step, which is exact."""
    slopes = {f"dg/d{k}": COLUMN.function(x | {k: x[k] + 1e-20j}).imag / 1e-20 for k in x}
    return {"g": COLUMN.function(x), **slopes}


def mapped(method, options, **settings):
    study = ar.Study(COLUMN.inputs, method, options=options | {"gradients": "solver"}, **settings)
    result = ar.run(study, with_gradient)
    assert all(row["converged"] for row in result.details["levels"])
    return result


def main():
    exact = [row["pf"] for row in mapped("form", {"levels": LEVELS}).details["levels"]]
    print("| Method | Forward | Published | Inverse | Published |\n|---|--:|--:|--:|--:|")
    for label, (method, options, *published) in ROWS.items():
        forward = mapped(method, options | {"levels": LEVELS})
        inverse = mapped(
            method, options | {"probabilities": exact}, failure="g <= ?", target=exact[-6]
        )
        print(f"| {label} | {forward.calls} | {published[0]} | {inverse.calls} | {published[1]} |")


if __name__ == "__main__":
    main()
