"""The default method on problems that mislead a surrogate. The benchmarks measure it at length."""

import math

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from askrel import arrays, catalogue
from helpers import R_MINUS_S_PF, assert_right, margin, normals, resistance_and_load

PROBLEMS = catalogue.problems()
tail = stats.norm.sf


def solve(name, **settings):
    problem = PROBLEMS[name]
    study = ar.Study(problem.inputs, failure=problem.failure, **settings)
    return ar.run(study, problem.function)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "four_branch_rescaled",
        "series2d_c5",
        "exp_exp",
        "plane_1e-9",
        "narrow_band",
        "two_scales",
        "hidden_mode_8d",
        "idle_28_of_30",
        "rounded",
        "infinite",
        "pass_fail",
        "mixed_system",
    ],
)
def test_the_answer_is_right(name):
    assert_right(solve(name), PROBLEMS[name].pf, within=0.15)


@pytest.mark.slow
def test_the_intervals_of_a_noisy_output_hold_the_truth():
    pf, results = PROBLEMS["noisy"].pf, [solve("noisy", seed=seed) for seed in range(1, 9)]
    assert all(result.converged and abs(result.pf / pf - 1) <= 0.15 for result in results)
    # Each study's error is a draw of the noise. At 95 %, three of eight miss one time in 170.
    assert sum(result.interval[0] <= pf <= result.interval[1] for result in results) >= 6


def test_float32_moves_neither_pf_nor_its_interval(monkeypatch):
    problem = PROBLEMS["oscillator2dof_Fs15"]
    ar.run(study := ar.Study(problem.inputs, max_calls=45), problem.function)
    single = ar.Study.from_bytes(study.to_bytes()).result()
    monkeypatch.setattr(arrays, "ROUGH", np.float64)
    double = ar.Study.from_bytes(study.to_bytes()).result()
    assert single != double
    assert [single.pf, *single.interval] == pytest.approx([double.pf, *double.interval], rel=1e-3)


def test_each_mode_has_its_share():
    result = solve("four_branch_outputs")
    assert_right(result, PROBLEMS["four_branch_outputs"].pf)
    plane = tail(3) / result.pf
    assert [result.modes[f"{name} <= 0"] for name in "cd"] == pytest.approx([plane] * 2, abs=0.03)
    assert sum(result.modes.values()) == pytest.approx(1, abs=0.02)


def test_two_limits_on_one_output_share_a_surrogate():
    study = ar.Study(normals("a", "b"), failure="y > 3 and y < 3.1")
    result = ar.run(study, lambda x: (x["a"] + x["b"]) / math.sqrt(2))
    assert_right(result, tail(3) - tail(3.1))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_output_does_not_matter(unit):
    result = ar.run(ar.Study(resistance_and_load()), lambda x: unit * margin(x))
    assert_right(result, R_MINUS_S_PF)


def test_a_tight_tolerance_is_met():
    result = ar.run(ar.Study(resistance_and_load(), tolerance=0.01), margin)
    assert_right(result, R_MINUS_S_PF, within=0.01)
    assert result.interval[1] - result.interval[0] <= 0.02 * result.pf


@pytest.mark.slow
def test_failure_beyond_a_timid_extrapolation_is_sought_before_it_is_ruled_out():
    """The output levels off on its way down, and then drops."""

    def function(x):
        along = sum(x.values()) / 2
        return 20 + 10 * math.exp(-along / 2) - math.exp(min(3 * (along - 5), 50))

    assert_right(ar.run(ar.Study(normals(*"abcd")), function), tail(6.00675), within=0.15)


@pytest.mark.slow
def test_a_short_budget_gives_an_honest_not_yet():
    result = solve("transmission_line", max_calls=60)
    assert not result.converged
    assert "Raise max_calls" in result.reason
    assert result.interval[1] - result.interval[0] > result.pf


def test_a_surrogate_that_proves_overconfident_is_widened_with_a_warning():
    study = ar.Study(resistance_and_load(), options={"kernel": "gaussian"})
    while study.result().calls < 15:
        (trial,) = study.ask(1)
        study.tell(trial.id, margin(trial.x))
    before = study.result()
    study.tell_many({t.id: margin(t.x) + (-0.3, 0.3)[t.id % 2] for t in study.ask(6)})
    after = study.result()
    assert not after.converged
    assert any("overconfident" in warning for warning in after.warnings)
    assert np.ptp(after.interval) > 3 * np.ptp(before.interval)


def diverges_sideways(x):
    return math.nan if x["b"] > 2.5 else 3 - x["a"]


@pytest.mark.slow
def test_a_region_of_solver_errors_widens_the_interval_and_is_reported():
    result = ar.run(ar.Study(normals("a", "b")), diverges_sideways)
    assert not result.converged
    assert "no result in a region" in result.reason
    assert result.error_probability == pytest.approx(tail(2.5), rel=0.3)
    assert result.interval[0] < tail(3) * (1 - tail(2.5))
    assert result.interval[1] > tail(3) + 0.9 * tail(2.5)
    assert result.errors < result.calls / 2


@pytest.mark.slow
def test_errors_count_as_failures_when_the_user_says_so():
    result = ar.run(ar.Study(normals("a", "b"), errors="fail"), diverges_sideways)
    assert_right(result, 1 - (1 - tail(3)) * (1 - tail(2.5)))


def test_errors_where_failure_would_be_are_never_taken_for_safety():
    result = ar.run(ar.Study(normals("a", "b")), lambda x: 3 - x["a"] if x["a"] < 3 else math.nan)
    assert not result.converged
    assert result.interval[0] < tail(3) < result.interval[1]


@pytest.mark.slow
def test_a_mended_solver_is_asked_again():
    study = ar.Study(normals("a", "b"))
    ar.run(study, diverges_sideways)
    study.forget_errors()
    result = ar.run(study, lambda x: 3 - x["a"])
    assert_right(result, tail(3))
    assert result.error_probability == 0


def test_true_for_failure_under_the_default_condition_gets_a_warning():
    result = ar.run(ar.Study(normals("a"), max_calls=12), lambda x: x["a"] > 1)
    assert any('set failure to "g"' in warning for warning in result.warnings)
