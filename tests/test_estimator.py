"""The estimator alone, on the true functions. This also checks the catalogue's references."""

import numpy as np
import pytest

from askrel import catalogue
from askrel.estimators.importance import probability
from askrel.expressions.condition import Condition
from askrel.expressions.logic import system_margin

PROBLEMS = catalogue.problems()


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_within_three_percent(name):
    problem = PROBLEMS[name]
    failure = Condition(problem.failure)

    def margin(u):
        with np.errstate(all="ignore"):
            x = dict(zip(problem.inputs.names, problem.inputs.to_x(u).T, strict=True))
            outputs = problem.function(x)
        outputs = outputs if isinstance(outputs, dict) else {failure.outputs[0]: outputs}
        table = np.array([outputs[name] for name in failure.outputs], dtype=float).T
        margins = [
            c.sign * (failure.values(c.quantity, table) - c.threshold) for c in failure.comparisons
        ]
        return np.nan_to_num(system_margin(failure.logic, margins), nan=1e9)

    pf, error = probability(margin, problem.inputs.dimension, np.random.default_rng(1), 0.007)
    assert pf == pytest.approx(problem.pf, rel=0.03)
    assert abs(pf - problem.pf) < 4 * error + 1e-3 * pf


def test_nothing_is_found_where_nothing_fails():
    assert probability(lambda u: 1 + (u**2).sum(1), 3, np.random.default_rng(1)) == (0, 0)
