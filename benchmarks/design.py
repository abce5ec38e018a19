"""The two design examples and the truss's quantile, against their exact answers."""

import argparse
from pathlib import Path
from statistics import median

import numpy as np

import askrel as ar
from askrel.catalogue import limit_states as g
from askrel.catalogue import problems
from askrel.estimators import importance
from askrel.files.studyfile import StudyFile

EXAMPLES = Path(__file__).parent.parent / "examples"
FORMULATIONS = ["pma", "ria", "sequential", "unilevel"]


def column(x):
    return {"g": g.short_column(x["b"], x["h"], 0, x)}


def cantilever(x):
    stress, sway = (f(x["w"], x["t"], x) for f in (g.cantilever_stress, g.cantilever_displacement))
    return {"utilisation": 1 - stress, "displacement": 2.2535 * (1 - sway)}


# With the least cost at which the true probabilities meet their targets.
DESIGNS = {"short_column_design": (column, 216.2046), "cantilever_design": (cantilever, 9.52027)}


def excess(question, function, design):
    """By how much the true pf exceeds its target, for the worst constraint."""
    inputs, ratios = question.inputs, []
    for constraint in question.constraints:

        def margin(u, failure=constraint.failure):
            outputs = function(inputs.named(inputs.to_x(u)) | design)
            return failure.margins(np.transpose([outputs[name] for name in failure.outputs]))[0]

        pf = importance.probability(margin, inputs.dimension, np.random.default_rng(0), 0.002)[0]
        ratios.append(pf / constraint.target - 1)
    return max(ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(1, parser.parse_args().seeds + 1)
    print("| Problem | Method | Calls | Cost, worst | True pf over its target, worst | Converged |")
    print("|---|---|--:|--:|--:|--:|")
    for name, (function, least) in DESIGNS.items():
        description = StudyFile(EXAMPLES / name / "study.toml").description
        goal = {key: description.tables["study"][key] for key in ("cost", "constraints")}
        ways = {"`auto`": [{"seed": seed} for seed in seeds]}
        ways |= {
            f"`form`, {k}": [{"method": "form", "options": {"formulation": k}}]
            for k in FORMULATIONS
        }
        for label, settings in ways.items():
            results = [
                ar.run(ar.Study(description.inputs, **goal, **own), function) for own in settings
            ]
            cost = max((result.cost / least - 1 for result in results), key=abs)
            over = max(excess(description.question(), function, r.design) for r in results)
            print(
                f"| `{name}` | {label} | {median(r.calls for r in results)} | {cost:+.2%} "
                f"| {over:+.1%} | {sum(r.converged for r in results)}/{len(results)} |",
                flush=True,
            )
    truss = problems()["truss23_14cm"]
    studies = [ar.Study(truss.inputs, failure="sag > ?", target=truss.pf, seed=s) for s in seeds]
    results = [ar.run(study, lambda x: 0.14 - truss.function(x)) for study in studies]
    calls, error = [r.calls for r in results], max(abs(r.quantile / 0.14 - 1) for r in results)
    covered = sum(r.quantile_interval[0] <= 0.14 <= r.quantile_interval[1] for r in results)
    print(
        f"\nThe truss's quantile at 3.334e-5, which is 0.14 m, takes {min(calls)} to {max(calls)} "
        f"calls, and is at most {error:.2%} off; {covered} of {len(results)} intervals hold it."
    )


if __name__ == "__main__":
    main()
