"""The sampling methods, and vectorized functions. The benchmarks measure coverage at length."""

import math

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from askrel import catalogue
from helpers import assert_right, margin, normals, resistance_and_load

PROBLEMS = catalogue.problems()
KINDS = [
    ("mc", {}),
    ("mc", {"sampling": "lhs"}),
    ("mc", {"sampling": "sobol"}),
    ("subset", {}),
    ("is", {}),
    ("is", {"density": "cross-entropy"}),
    ("kde-is", {}),
]


def solve(inputs, function, method, options=None, **settings):
    settings = {"max_calls": 10**6, "tolerance": 0.3} | settings
    return ar.run(ar.Study(inputs, method, options=options, **settings), function, vectorized=True)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), KINDS, ids=str)
def test_intervals_hold_the_truth(method, options):
    problem = PROBLEMS["oscillator_nonlinear_6d"]
    results = [solve(problem.inputs, problem.function, method, options, seed=s) for s in range(30)]
    assert sum(result.converged for result in results) >= 29
    assert sum(r.interval[0] <= problem.pf <= r.interval[1] for r in results) >= 25
    assert np.mean([result.pf for result in results]) == pytest.approx(problem.pf, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), KINDS[3:], ids=str)
def test_a_very_rare_event_and_one_that_cannot_happen(method, options):
    assert_right(solve(normals("x"), lambda x: 5.5 - x["x"], method, options), 1.9e-8, within=0.4)
    never = solve(normals("x"), lambda x: 1 + x["x"] ** 2, method, options)
    assert not never.converged and not never.pf and "No run failed" in never.reason


@pytest.mark.parametrize(("method", "options"), KINDS, ids=str)
def test_a_region_of_errors_is_in_the_interval(method, options):
    def function(x):
        return np.where(x["b"] < -2, math.nan, 2 - x["a"])

    tail = stats.norm.sf(2)
    result = solve(normals("a", "b"), function, method, options, tolerance=0.1)
    assert not result.converged and "no result in a region" in result.reason
    assert result.interval[0] < 1.05 * tail and result.interval[1] > 1.8 * tail
    counted = solve(normals("a", "b"), function, method, options, tolerance=0.1, errors="fail")
    assert_right(counted, 2 * tail - tail**2, within=0.15)


def test_plain_monte_carlo_is_the_binomial_count_even_when_cut_short():
    study = ar.Study(resistance_and_load(), "mc", max_calls=1234)
    result = ar.run(study, lambda x: margin(x) - 1, vectorized=True)
    exact = stats.binomtest(sum(g <= 0 for g in study.evaluations()["g"]), 1234)
    assert result.pf == exact.statistic
    assert result.interval == pytest.approx(exact.proportion_ci())


def test_results_that_come_early_do_not_tilt_the_estimate():
    study = ar.Study(normals("x"), "mc")
    study.tell_many({t.id: -1.0 for t in study.ask(200) if t.x["x"] < 0 and t.id > 1})
    assert study.result().pf is None


def test_subset_warns_when_its_chains_collapse():
    options = {"samples": 100, "rounds": 1}
    result = solve(normals("a", "b"), lambda x: 5 - x["a"], "subset", options)
    assert not result.converged
    assert any("collapsed" in warning for warning in result.warnings)


def test_subset_owns_up_to_a_lost_mode():
    """The second mode's margin is so steep that the levels never head its way."""

    def function(x):
        return np.minimum(4 - x["a"], 100 * (4 + x["a"]))

    result = solve(normals("a", "b"), function, "subset", options={"samples": 200}, tolerance=0.5)
    assert result.interval[0] < 2 * stats.norm.sf(4) < result.interval[1]
    assert not result.converged and "lost a failure region" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("method", ["is", "kde-is"])
@pytest.mark.parametrize("seed", range(3))
def test_importance_sampling_recovers_a_lost_mode_among_many_inputs(method, seed):
    def function(x):
        return np.minimum(3.5 - x["x1"], 100 * (3.5 - x["x2"]))

    inputs = normals(*(f"x{k}" for k in range(15)))
    result = solve(inputs, function, method, seed=seed, tolerance=0.2)
    assert result.converged and result.pf == pytest.approx(2 * stats.norm.sf(3.5), rel=0.3)


def test_kernels_with_the_budget_of_swiler_and_eldred():
    problem, options = PROBLEMS["rosenbrock"], {"initial": 100, "levels": 1, "samples": 200}
    results = [
        solve(problem.inputs, problem.function, "kde-is", options, seed=s) for s in range(40)
    ]
    assert {result.calls for result in results} == {300}
    assert np.mean([result.pf for result in results]) == pytest.approx(problem.pf, rel=0.15)


def test_vectorized_and_plain_runs_give_the_same_study():
    def function(x):
        return {"g": margin(x) - 2, "other": x["R"]}

    plain, fast = (ar.Study(resistance_and_load(), "mc", max_calls=700) for _ in range(2))
    assert ar.run(plain, function) == ar.run(fast, function, vectorized=True)
    assert plain.evaluations() == fast.evaluations()


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: 1.0, ar.InputError, "200 values for 200 points"),
        (lambda x: {"y": x["R"]}, ar.InputError, "needs the output g"),
        (lambda x: x["R"] * 1j, ar.InputError, "real numbers"),
        (lambda x: math.sqrt(x["R"]), ar.SolverError, "TypeError"),
    ],
)
def test_a_faulty_vectorized_function_loses_nothing(function, error, message):
    study = ar.Study(resistance_and_load(), "mc", max_calls=200)
    with pytest.raises(error, match=message):
        ar.run(study, function, vectorized=True)
    assert ar.run(study, margin, vectorized=True).calls == len(study.evaluations()["id"]) == 200
