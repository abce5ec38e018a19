"""Margin sampling, Meta-IS, ASVR and EDSD, beyond the contract that all methods share."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from askrel import catalogue
from askrel.methods.asvr.follow_up import FollowUp
from askrel.methods.base import FailureSample
from helpers import (
    R_MINUS_S_PF,
    assert_right,
    example,
    margin,
    normals,
    resistance_and_load,
    result_of,
)

PROBLEMS = catalogue.problems()


def solve(name, method, **settings):
    problem = PROBLEMS[name]
    return ar.run(
        ar.Study(problem.inputs, method, failure=problem.failure, **settings), problem.function
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"radius": 6, "centres": True, "k": 1.5, "batch": 8}])
def test_margin_gives_three_estimates(options):
    # Not one that the surrogate fits exactly, with no margin left.
    result = solve("oscillator_nonlinear_6d", "margin", options=options)
    assert_right(result, PROBLEMS["oscillator_nonlinear_6d"].pf)
    low, mean, high = (result.details[f"pf_{name}"] for name in ("lower", "mean", "upper"))
    assert result.interval[0] <= low < mean == result.pf < high <= result.interval[1]


@pytest.mark.slow
def test_meta_is_stays_unbiased_with_a_poor_surrogate():
    """Five runs cannot show the bend, so the surrogate alone is far off."""
    options = {"initial": 5, "refine": 0, "corrections": 400, "defence": 0.5, "trend": "linear"}

    def bent(x):
        return 2.5 - x["a"] - 0.25 * x["b"] ** 2

    b = np.linspace(-8, 8, 2001)
    truth = np.trapezoid(stats.norm.pdf(b) * stats.norm.sf(2.5 - 0.25 * b**2), b)
    studies = [ar.Study(normals("a", "b"), "meta-is", seed=s, options=options) for s in range(30)]
    results = [ar.run(study, bent, vectorized=True) for study in studies]
    ratios = np.array([result.pf / truth for result in results])
    assert np.median([abs(math.log(r.details["correction"])) for r in results]) > 0.3
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios) < 0.15


@pytest.mark.slow
def test_meta_is_checks_a_finished_study_with_its_evaluations(tmp_path):
    problem = PROBLEMS["parabola"]
    with ar.Study(problem.inputs, path=tmp_path / "s.askrel") as study:
        first = ar.run(study, problem.function)
    result = ar.run(ar.Study.open(tmp_path / "s.askrel", method="meta-is"), problem.function)
    assert_right(result, problem.pf)
    assert first.calls <= result.details["surrogate_calls"] <= first.calls + 12
    assert result.pf == pytest.approx(result.details["augmented"] * result.details["correction"])


@pytest.mark.slow
def test_asvr_keeps_both_modes_and_reports_its_smoothness():
    result = solve("parabola", "asvr")
    assert_right(result, PROBLEMS["parabola"].pf)
    assert (result.details["phase"], result.details["kernel"]) == (3, "matern")
    assert set(result.details["smoothness"]) == {"x1", "x2"}


@pytest.mark.slow
def test_asvr_with_the_settings_of_its_papers():
    options = {"training": "lowest", "estimator": "subset", "samples": 2000, "rank": 25}
    options |= {"tests": 0, "explore": False, "stop": "phases", "tuner": "cross-entropy"}
    study = ar.Study(resistance_and_load(), "asvr", options=options | {"kernel": "isotropic"})
    result = ar.run(study, lambda x: margin(x) - 1)
    assert study.done and result.calls < 300
    assert result.pf == pytest.approx(stats.norm.cdf(-2), rel=0.15)


@pytest.mark.parametrize("knows_both", [False, True])
def test_asvr_follows_a_failed_probe_to_the_mode_that_its_model_misses(knows_both):
    def both(u):
        return np.minimum(3 - u[:, 0], 3.2 + u[:, 1])

    rng = np.random.default_rng(0)
    sample = rng.standard_normal((200_000, 6))
    model = both if knows_both else lambda u: 3 - u[:, 0]
    failure_sample = FailureSample(
        sample, np.full(len(sample), 1 / len(sample)), model(sample) <= 0, model
    )
    made = [(np.array([-1.0, -6, 2, 0, 1, -2]), "probe")]
    for _ in range(4):
        u, purposes = map(np.array, zip(*made, strict=True))
        runs = SimpleNamespace(u=u, purposes=purposes, failed=both(u) <= 0)
        runs.tried = purposes.tolist().count
        follow_up = FollowUp(runs, both(u), failure_sample, 1e-4, np.random.default_rng(1))
        made += list(follow_up.candidates())[runs.tried("lead") :]
    assert not follow_up.is_open
    assert len(made) == (1 if knows_both else 1 + 6 + 60)
    assert follow_up.missing == pytest.approx(0 if knows_both else stats.norm.cdf(-3.2), rel=0.02)


def test_a_regression_refuses_pass_or_fail():
    with pytest.raises(ar.InputError, match=r"broke is pass/fail.*edsd"):
        ar.Study(resistance_and_load(), "asvr", failure="broke")
    result = ar.run(ar.Study(resistance_and_load(), "asvr"), lambda x: 1.0)
    assert (result.calls, result.pf, result.converged) == (50, None, False)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"weighted": False, "initial": 30}])
def test_edsd_gives_a_conservative_estimate_beside_the_plain_one(options):
    result = solve("exp_weibull_4modes_variant", "edsd", options=options)
    assert_right(result, PROBLEMS["exp_weibull_4modes_variant"].pf)
    assert result.pf == result.details["pf_svm"] < result.details["pf_conservative"]


@pytest.mark.slow
def test_edsd_copes_with_a_start_that_is_all_safe():
    study = ar.Study(normals("a", "b"), "edsd", failure="broke", tolerance=0.2)
    first = study.ask()
    assert not any(trial.x["a"] > 5.5 for trial in first)
    assert_right(ar.run(study, lambda x: x["a"] > 5.5), 1.9e-8, within=0.2)


@pytest.mark.parametrize("broke", [False, True])
def test_edsd_ends_when_the_outcome_never_changes(broke):
    result = ar.run(ar.Study(normals("a", "b"), "edsd", failure="broke"), lambda x: broke)
    assert (result.pf, result.converged) == (broke, broke)
    assert result.calls < 100 and result.interval[1] - result.interval[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edsd", "asvr"])
def test_a_region_of_errors_keeps_the_interval_wide(method):
    study = ar.Study(resistance_and_load(), method, tolerance=0.2)
    result = ar.run(study, lambda x: margin(x) if x["S"] < 3.2 else math.nan)
    assert not result.converged and "no result in a region" in result.reason
    assert result.interval[0] <= R_MINUS_S_PF <= result.interval[1]


@pytest.mark.slow
def test_auto_turns_to_edsd_when_the_output_proves_to_be_pass_or_fail():
    result = ar.run(ar.Study(resistance_and_load()), lambda x: math.copysign(1, margin(x) - 1))
    assert_right(result, stats.norm.cdf(-2))
    assert "pf_conservative" in result.details


@pytest.mark.slow
def test_the_arch_that_snaps_through(tmp_path):
    # It snaps at a load of 2 / sqrt(27) * stiffness * rise^3, and all three are lognormal.
    variances, powers = np.log1p(np.array([0.05, 0.08, 0.15]) ** 2), np.array([3, 1, -1])
    mean = math.log(2 / math.sqrt(27)) + powers @ (np.log([0.1, 2e7, 4000]) - variances / 2)
    truth = stats.norm.cdf(0, mean, math.sqrt(powers**2 @ variances))
    assert_right(ar.Result(**result_of("run", example("snap_through", tmp_path))), truth)
