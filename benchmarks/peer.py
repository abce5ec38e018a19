"""One study by another tool, in that tool's own environment. `peers.py` runs this.

Its arguments are the tool, the problem, the seed, and a file for the outcome.
"""

import json
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def four_branch(a, b):
    bowl = 3 + (a - b) ** 2 / 10 - np.abs(a + b) / np.sqrt(2)
    return np.minimum(bowl, 6 / np.sqrt(2) - np.abs(a - b))


def series(a, b):
    return np.minimum(4 - b + np.exp(-(a**2) / 10) + (a / 5) ** 4, 12.5 - a * b)


def oscillator(m, c1, c2, r, force, duration):
    return 3 * r - np.abs(2 * force / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / m) * duration / 2))


# Each problem's margin, with the family, mean and deviation of each input.
MOMENTS = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)]
PROBLEMS = {
    "four_branch_k6": (four_branch, [("Normal", 0, 1)] * 2),
    "series2d_c5": (series, [("Normal", 0, 1)] * 2),
    "oscillator_nonlinear_6d": (oscillator, [("Normal", *moments) for moments in MOMENTS]),
    "rackwitz_n100": (lambda *x: 106 - sum(x), [("Lognormal", 1, 0.2)] * 100),
}


def dakota(margin, inputs, seed):
    from dakota import environment

    _, means, deviations = (" ".join(map(str, column)) for column in zip(*inputs, strict=True))
    deck = f"""environment output_file 'dakota.out'
        method global_reliability u_gaussian_process seed {seed} response_levels 0.0
        variables normal_uncertain {len(inputs)} means {means} std_deviations {deviations}
        interface python analysis_drivers 'g'
        responses response_functions 1 no_gradients no_hessians"""
    start = time.process_time()
    callbacks = {"g": lambda point: {"fns": [float(margin(*point["cv"]))]}}
    environment.study(callbacks=callbacks, input_string=deck).execute()
    seconds = time.process_time() - start
    found = re.findall(r"^ +0\.0+e\+00 +(\S+) ", Path("dakota.out").read_text(), re.MULTILINE)
    return float(found[-1]), seconds


def pystra(margin, inputs, seed):
    import pystra
    import sklearn.gaussian_process  # noqa: F401  (so that the study is not charged for it)

    model = pystra.StochasticModel()
    for k, (family, mean, deviation) in enumerate(inputs):
        model.add_variable(getattr(pystra, family)(f"x{k}", mean, deviation))
    limit = pystra.LimitState(lambda **x: margin(*(x[f"x{k}"] for k in range(len(inputs)))))
    start = time.process_time()
    result = pystra.ActiveLearning(model, limit, rng=seed).run()
    return float(result.failure_probability), time.process_time() - start


def main():
    tool, name, seed, outcome = sys.argv[1:]
    (function, inputs), calls = PROBLEMS[name], []

    def counted(*x):
        calls.append(np.size(x[0]))
        return function(*x)

    warnings.simplefilter("ignore")
    pf, seconds = {"dakota": dakota, "pystra": pystra}[tool](counted, inputs, int(seed))
    Path(outcome).write_text(json.dumps([sum(calls), pf, seconds]))


if __name__ == "__main__":
    main()
