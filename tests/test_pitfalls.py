"""The faults that users of other reliability tools have met."""

import math

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from helpers import R_MINUS_S_PF, advance, assert_right, margin, normals, resistance_and_load


def solve(inputs, function, **settings):
    return ar.run(ar.Study(inputs, **settings), function)


def test_always_fails():
    result = solve(normals("x"), lambda x: x["x"] - 5000)
    assert_right(result, 1.0, within=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("function", [lambda x: 1 + x["x"] ** 2, lambda x: 7.0])
def test_never_fails(function):
    result = solve(normals("x"), function)
    assert not result.converged
    assert result.calls < 100
    assert 0 == result.interval[0] < result.interval[1] < 0.5
    assert "No run failed" in result.reason


@pytest.mark.parametrize("method", ["auto", "u", "eff"])
def test_a_very_rare_event_needs_no_sample_size(method):
    assert_right(solve(normals("x"), lambda x: 5.5 - x["x"], method=method), 1.90e-8)


def test_the_median_point_fails():
    result = solve(normals("x"), lambda x: x["x"] - 1)
    assert_right(result, 0.8413, within=0.02)
    assert result.beta == pytest.approx(-1, abs=0.05)


def test_constants_and_unused_inputs():
    inputs = {"k": 2, "R": ar.Normal(mean=5, std=0.8), "idle": ar.Gumbel(mean=1, std=9)}
    inputs |= {"S": ar.Normal(mean=2, std=0.6), "zero": 0.0}
    assert_right(solve(inputs, lambda x: x["k"] * margin(x) + x["zero"]), R_MINUS_S_PF)


def test_huge_and_tiny_inputs_with_a_rounded_output():
    inputs = {"E": ar.Lognormal(mean=3e7, cov=0.1), "I": ar.Lognormal(mean=1e-9, cov=0.1)}
    result = solve(inputs, lambda x: float(f"{x['E'] * x['I']:.5e}"), failure="EI < 0.018")
    variance = 2 * math.log(1.01)
    assert_right(result, stats.norm.cdf(math.log(0.6), -variance / 2, math.sqrt(variance)))


def test_coincident_points():
    study = ar.Study(resistance_and_load())
    for shift in (0, 0, 1e-10):
        x = {"R": 3.0 + shift, "S": 2.9}
        study.add(x, margin(x))
    assert_right(ar.run(study, margin), R_MINUS_S_PF)


def test_a_correlation_next_to_one():
    unit = ar.Normal(mean=0, std=1)
    inputs = ar.Inputs({"a": unit, "b": unit}, {("a", "b"): 0.9999})
    assert_right(solve(inputs, lambda x: 6 - x["a"] - x["b"]), stats.norm.sf(6 / math.sqrt(3.9998)))


def test_a_correlation_out_of_reach_shows_the_range():
    unit = ar.Exponential(mean=1)
    with pytest.raises(ar.InputError, match=rf"a and b.*{1 - math.pi**2 / 6:.4f} and 1\.0"):
        ar.Inputs({"a": unit, "b": unit}, {("a", "b"): -0.9})


def test_correlations_in_conflict_name_their_inputs():
    marginals = dict.fromkeys(["other", "a", "b", "c"], ar.Normal(mean=0, std=1))
    with pytest.raises(ar.InputError, match="between a, b, c cannot"):
        ar.Inputs(marginals, {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9})


def test_a_negative_mean_with_cov_has_a_positive_deviation():
    assert ar.Inputs({"x": ar.Normal(mean=-10, cov=0.1)}).to_x([[1]]) == pytest.approx(-9)


def test_positional_parameters_are_refused_with_the_keywords():
    with pytest.raises(ar.InputError, match=r"mean=, cov=.*mu=, sigma="):
        ar.Lognormal(100, 1)


def test_one_nan_in_a_batch_of_eight():
    study = ar.Study(resistance_and_load())
    study.tell_many({t.id: math.nan if t.id == 3 else margin(t.x) for t in study.ask(8)})
    result = study.result()
    assert (result.calls, result.errors, study.pending) == (8, 1, [])
    assert result.pf == pytest.approx(R_MINUS_S_PF, rel=0.2)


@pytest.mark.slow
def test_a_step():
    result = solve(normals("a", "b"), lambda x: 3.5 - x["a"] - (x["b"] > 1))
    assert_right(result, stats.norm.cdf([1, -1]) @ stats.norm.sf([3.5, 2.5]), within=0.15)


def test_workers_that_share_a_seed_get_distinct_points(tmp_path):
    first = ar.Study(resistance_and_load(), path=tmp_path / "s.askrel")
    second = ar.Study.open(tmp_path / "s.askrel")
    advance(first, margin, 9)
    trials = [trial for study in (first, second) * 2 for trial in study.ask(2)]
    assert [trial.id for trial in trials] == list(range(10, 18))
    assert len(np.unique([list(trial.x.values()) for trial in trials], axis=0)) == 8


@pytest.mark.parametrize("workers", [1, 3])
def test_calls_equal_an_independent_count(workers):
    counted = []

    def function(x):
        counted.append(x)
        return margin(x) if x["R"] * 1e6 % 1 > 0.1 else 1 / 0

    result = ar.run(ar.Study(resistance_and_load()), function, workers)
    assert result.errors > 0
    assert result.calls == len(counted)
