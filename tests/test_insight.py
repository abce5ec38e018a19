"""Sensitivities, curves and predictors, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from helpers import margin, normals, resistance_and_load

ACCURACY = {"form": 2e-3, "auto": 0.04, "is": 0.12, "mc": 0.2, "subset": 0.25, "edsd": 0.2}


def finished(inputs, function, method, **settings):
    sampled = method in ("is", "mc", "subset")
    settings = {"tolerance": 0.05 if sampled else 0.1, "max_calls": 10**6} | settings
    ar.run(study := ar.Study(inputs, method, **settings), function, vectorized=True)
    return study


def derivatives(beta, moments):
    """Of a closed form, by the inputs' means and then by their deviations."""
    steps = 1e-6 * np.eye(len(moments))
    return np.array([beta(*(moments + step)) - beta(*(moments - step)) for step in steps]) / 2e-6


def assert_derivatives(study, beta, moments, within):
    s, expected = study.sensitivities(), derivatives(beta, np.array(moments))
    found = np.array([*s.dbeta_dmean.values(), *s.dbeta_dstd.values()])
    assert found == pytest.approx(expected, abs=within * np.abs(expected).max())
    of_pf = -stats.norm.pdf(study.result().beta) * found
    assert [*s.dpf_dmean.values(), *s.dpf_dstd.values()] == pytest.approx(of_pf)


@pytest.mark.slow
@pytest.mark.parametrize("method", ACCURACY)
def test_correlated_normals(method):
    def beta(r, s, dr, ds):
        return (r - s) / math.sqrt(dr**2 + ds**2 - 2 * 0.4 * dr * ds)

    inputs = ar.Inputs(
        {"R": ar.Normal(mean=3.5, std=0.8), "k": 1, "S": ar.Normal(mean=2, std=0.6)},
        {("R", "S"): 0.4},
    )
    study, within = finished(inputs, margin, method), ACCURACY[method]
    assert_derivatives(study, beta, [3.5, 2, 0.8, 0.6], within)
    s, slope = study.sensitivities(), np.array([0.4 * 0.6 - 0.8, 0.6 * math.sqrt(1 - 0.4**2)])
    assert list(s.alpha.values()) == pytest.approx(slope / np.linalg.norm(slope), abs=within)
    assert s.gamma == pytest.approx({"R": -0.8, "S": 0.6}, abs=within)
    meeting = 3.5 - 1.5 * (0.64 - 0.192) / 0.616
    assert s.design_point == pytest.approx({"R": meeting, "k": 1, "S": meeting}, abs=2 * within)


@pytest.mark.parametrize("method", ["form", "auto", "is"])
def test_lognormals(method):
    def beta(r, s, dr, ds):
        of_r, of_s = math.log1p((dr / r) ** 2), math.log1p((ds / s) ** 2)
        return (math.log(r / s) - of_r / 2 + of_s / 2) / math.sqrt(of_r + of_s)

    inputs = {"R": ar.Lognormal(mean=5, std=0.8), "S": ar.Lognormal(mean=2, cov=0.3)}
    assert_derivatives(finished(inputs, margin, method), beta, [5, 2, 0.8, 0.6], ACCURACY[method])


@pytest.mark.parametrize("method", ["auto", "mc"])
def test_a_support_that_moves(method):
    """The score function alone would say that a uniform input's mean does not matter."""

    def beta(r, s, dr, ds):
        ends = (r + math.sqrt(3) * dr * np.array([-1, 1]) - s) / ds
        integral = stats.norm.pdf(ends) - ends * stats.norm.sf(ends)
        return stats.norm.isf(-np.diff(integral)[0] / np.diff(ends)[0])

    inputs = {"R": ar.Uniform(mean=3.5, std=0.5), "S": ar.Normal(mean=2, std=0.6)}
    assert_derivatives(
        finished(inputs, margin, method), beta, [3.5, 2, 0.5, 0.6], 1.5 * ACCURACY[method]
    )


@pytest.mark.slow
def test_with_a_copula_samples_agree_with_moving_the_input():
    def study(mean, method):
        marginals = {"R": ar.Normal(mean=mean, std=0.8), "S": ar.Gumbel(mean=2, std=0.6)}
        inputs = ar.Inputs(marginals, copulas=[ar.Copula("frank", ["R", "S"], tau=0.3)])
        return finished(inputs, margin, method, tolerance=0.03)

    for method, step, within in (("form", 0.01, 0.01), ("is", 0.25, 0.08)):
        change = study(4 + step, method).result().beta - study(4 - step, method).result().beta
        rate = study(4, method).sensitivities().dbeta_dmean["R"]
        assert rate == pytest.approx(change / (2 * step), rel=within)


@pytest.fixture(scope="module", params=["auto", "form", "subset"])
def study(request):
    tolerance = 0.2 if request.param == "subset" else 0.1
    return finished(resistance_and_load(), margin, request.param, tolerance=tolerance)


def test_pf_given_one_input(study):
    curve = study.conditional("S")
    truth = stats.norm.cdf(curve.x, 5, 0.8)
    middle = slice(len(truth) // 3, -len(truth) // 3)
    assert curve.pf[middle] == pytest.approx(truth[middle], rel=0.4)
    assert np.mean((curve.low < 1.1 * truth) & (truth < 1.1 * curve.high)) > 0.8


def test_the_exceedance_curve_holds_the_truth(study):
    calls, curve = study.result().calls, study.exceedance()
    truth = stats.norm.cdf(curve.x, 3, 1)
    assert truth.min() < 1e-4 and truth.max() > 0.3 and 0 in curve.x
    assert np.mean((curve.low < 1.02 * truth) & (truth < 1.02 * curve.high)) > 0.8
    assert study.exceedance("g", [1.0, 0.5]).pf == pytest.approx(
        stats.norm.cdf([-2, -2.5]), rel=0.25
    )
    assert study.result().calls == calls


def test_the_band_widens_away_from_the_runs():
    def wavy(x):
        return x["a"] + 0.3 * np.sin(2 * x["b"]) + 0.2 * np.abs(x["a"] + x["b"])

    curve = finished(normals("a", "b"), wavy, "auto", failure="y > 3").exceedance(levels=[3, 7.5])
    near, far = (curve.high - curve.low) / curve.high
    assert near < 0.25 and far > 2 * near


def test_the_predictor_works_in_physical_units():
    inputs = {"E": ar.Lognormal(mean=2e11, cov=0.1), "k": 3.0, "P": ar.Gumbel(mean=1e4, std=2e3)}
    predict = finished(
        inputs, lambda x: x["k"] * 1e6 * x["P"] / x["E"], "auto", failure="sag > 0.3"
    ).surrogate()
    x = {"E": np.array([[1.7e11], [1.8e11]]), "P": np.array([1.6e4, 1.7e4, 1.8e4])}
    truth, (low, high) = 3e6 * x["P"] / x["E"], predict.interval(x)
    assert predict(x) == pytest.approx(truth, rel=0.01)
    assert (low < truth).all() and (truth < high).all()
    assert isinstance(predict({"E": 2e11, "P": 2e4}), float)
    assert math.isnan(predict({"E": -1, "P": 2e4}))


def test_the_table_keeps_every_column():
    study = ar.Study(normals("id", "g"), "mc")
    first, second, _ = study.ask(3)
    study.tell_error(second, "diverged")
    study.tell(first, {"g": 1.5, "error": 2.5})
    table = study.evaluations()
    assert list(table) == ["id_", "id", "g", "g_", "error", "error_"]
    assert [column[0] for column in table.values()] == [1, *first.x.values(), 1.5, 2.5, None]
    assert table["error_"][1] == "diverged" and math.isnan(table["g_"][1])


@pytest.mark.parametrize(
    "ask",
    [
        ar.Study.sensitivities,
        ar.Study.exceedance,
        ar.Study.surrogate,
        lambda study: study.conditional("R"),
    ],
)
def test_an_empty_study_says_that_it_cannot_answer(ask):
    with pytest.raises(ar.InputError):
        ask(ar.Study(resistance_and_load()))
