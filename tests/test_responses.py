"""Studies whose conditions are formulas on the solver's whole response, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from askrel import report
from askrel.methods import METHODS
from helpers import advance, assert_right, normals

tail = stats.norm.sf
BETAS = np.array([3.9, 3.2, 3.6, 3.0, 9.0, 3.4])
SERIES = 1 - np.cumprod(stats.norm.cdf(BETAS))  # over the first 1, 2, ... entries
slow = pytest.mark.slow


def vector(size):
    return {"u": ar.Normal(mean=0, std=1, size=size)}


def utilisations(x):
    return np.exp(0.2 * (np.array(x["u"]) - BETAS))


@pytest.fixture(scope="module")
def series():
    study = ar.Study(vector(6), failure="max(y) >= 1")
    ar.run(study, utilisations)
    return study


@slow
def test_the_worst_of_many_with_the_share_of_each(series):
    result = series.result()
    assert_right(result, SERIES[-1], 0.05)
    shares = {f"y[{k}]": tail(beta) / SERIES[-1] for k, beta in enumerate(BETAS) if beta < 9}
    assert result.modes == pytest.approx({"max(y) >= 1": 1} | shares, abs=0.04)


@slow
def test_reliability_in_time(series):
    curve = series.cumulative()
    assert curve.x.tolist() == [1, 2, 3, 4, 5, 6]
    assert curve.pf == pytest.approx(SERIES, rel=0.1)
    assert (curve.low <= SERIES).all() and (curve.high >= SERIES).all()
    assert (curve.high < 1.4 * SERIES).all()
    assert curve.pf[-1] == pytest.approx(series.result().pf)


@slow
def test_the_further_questions_and_the_report(series, tmp_path):
    x = {"u": [[0.5] * 6, [1, 2, 3, 0, -1, 2]]}
    truth = np.array([utilisations({"u": u}) for u in x["u"]])
    assert series.surrogate("y")(x) == pytest.approx(truth, rel=1e-3)
    assert series.surrogate("y").interval(x)[1].shape == (2, 6)
    assert series.surrogate()(x) == pytest.approx(truth.max(1), rel=1e-3)
    lower = 1 - np.prod(stats.norm.cdf(BETAS + np.log(0.8) / 0.2))
    assert series.exceedance(levels=[0.8]).pf == pytest.approx([lower], rel=0.1)
    assert series.sensitivities().dpf_dmean["u[3]"] == pytest.approx(stats.norm.pdf(3), rel=0.15)
    figures = report.figures(series, ["entries", "cumulative"])
    bars = np.array(figures["entries"].axes[0].collections[0].get_segments())[:, 1]
    assert bars[bars[:, 1].argmax(), 0] == 3
    assert figures["cumulative"].axes[0].lines[0].get_ydata() == pytest.approx(SERIES, rel=0.1)
    report.write(series, tmp_path / "report.html")
    assert "Where and when it fails" in (tmp_path / "report.html").read_text("utf-8")


def test_sampling_gives_the_entries_and_the_curve_from_its_runs():
    study = ar.Study(vector(6), "mc", failure="max(y) >= 0.7", max_calls=10**5, tolerance=0.05)
    result = ar.run(study, lambda x: {"y": utilisations(x)}, vectorized=True)
    betas = BETAS + np.log(0.7) / 0.2
    truth = 1 - np.cumprod(stats.norm.cdf(betas))
    assert_right(result, truth[-1])
    assert result.modes["y[3]"] == pytest.approx(tail(betas[3]) / truth[-1], abs=0.04)
    curve = study.cumulative()
    assert curve.pf == pytest.approx(truth, rel=0.2) and (curve.low < curve.pf).all()


def test_there_is_no_curve_without_an_array():
    study = ar.Study(normals("a"), "form", failure="abs(g) > 3")
    with pytest.raises(ar.InputError, match="no result yet"):
        study.cumulative()
    ar.run(study, lambda x: 1 + x["a"])
    with pytest.raises(ar.InputError, match="reduces no array"):
        study.cumulative()


# log(stress * theta / fy) is normal, with a deviation of 0.3.
STRENGTH = {
    "P": ar.Lognormal(mu=0, sigma=0.2),
    "theta": ar.Lognormal(mu=0, sigma=0.1),
    "fy": ar.Lognormal(mu=0.6, sigma=0.2),
}
OUTSIDE = {"failure": "max(abs(stress)) * theta > fy", "solver_inputs": ["P"]}


def stresses(x):
    return {"stress": [0.5 * x["P"], -x["P"], 0.0], "fy": x["fy"]}


@slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_such_a_condition(method):
    study = ar.Study(STRENGTH, method, **OUTSIDE, tolerance=0.25, max_calls=10**5)
    result = ar.run(study, stresses)
    if method == "mean-value":  # its own approximation, from the means and deviations
        assert result.beta == pytest.approx(1.87, abs=0.03)
    else:
        assert_right(result, tail(2), 0.25)


def test_form_spends_no_run_on_an_input_that_the_solver_never_sees():
    study, loads = ar.Study(STRENGTH, "form", **OUTSIDE), []
    result = ar.run(study, lambda x: loads.append(x["P"]) or stresses(x))
    assert result.beta == pytest.approx(2, abs=2e-3)
    assert len(set(loads)) == len(loads)


def test_form_takes_told_gradients_through_the_formulas():
    def solver(x):
        return {"stress": [0.5 * x["P"], -x["P"]], "dstress/dP": [0.5, -1]}

    inputs = STRENGTH | {"idle": ar.Normal(mean=0, std=1)}
    study = ar.Study(inputs, "form", **OUTSIDE, options={"gradients": "solver"})
    result = ar.run(study, solver)
    assert result.beta == pytest.approx(2, abs=2e-3) and len(result.warnings) == 1
    assert np.diff(sorted(study.evaluations()["P"])).min() > 1e-9
    assert result.calls < ar.run(ar.Study(inputs, "form", **OUTSIDE), stresses).calls


@slow
def test_two_hundred_strengths_cost_no_runs():
    inputs = {"P": ar.Lognormal(mu=0, sigma=0.1), "fy": ar.Lognormal(mu=0.7, sigma=0.1, size=200)}
    study = ar.Study(inputs, failure="max(y / fy) > 1", solver_inputs=["P"])
    result = ar.run(study, lambda x: [x["P"]] * 200)
    assert_right(result, stats.norm.expect(lambda z: -np.expm1(200 * stats.norm.logcdf(7 - z))))
    assert result.calls <= 30


@slow
def test_two_out_of_five():
    study = ar.Study(vector(5), failure="count(y > 2.2) >= 2")
    assert_right(ar.run(study, lambda x: x["u"]), stats.binom.sf(1, 5, tail(2.2)))


@slow
def test_an_entry_that_is_idle_in_every_early_run_is_found():
    study = ar.Study(vector(3), failure="max(y) > 3.6")
    result = ar.run(study, lambda x: [*x["u"][:2], 9 * max(x["u"][2] - 3, 0)])
    assert_right(result, 1 - stats.norm.cdf(3.6) ** 2 * stats.norm.cdf(3.4))
    assert result.modes["y[2]"] > 0.4


@slow
def test_a_long_array_loses_no_entry_that_governs():
    angles = np.linspace(0, 2 * np.pi, 3000)
    study = ar.Study(vector(2), failure="max(y) > 4")
    result = ar.run(study, lambda x: x["u"][0] * np.cos(angles) + x["u"][1] * np.sin(angles))
    assert_right(result, np.exp(-8), 0.05)  # outside a circle


@slow
def test_the_peak_is_modelled_where_it_is_smoother_than_its_entries():
    times = np.linspace(0, 1, 300)

    def ringing(x):
        return np.exp(0.2 * x["u"][0]) * np.sin((90 + 20 * x["u"][1]) * times)

    study = ar.Study(vector(2), failure="max(y) > 1.8", max_calls=80)
    assert_right(ar.run(study, ringing), tail(np.log(1.8) / 0.2))


@slow
def test_entries_that_are_printed_with_few_digits():
    study = ar.Study(vector(2), failure="max(y) >= 3")
    assert_right(ar.run(study, lambda x: np.round(x["u"], 1)), 1 - stats.norm.cdf(2.95) ** 2)


@slow
def test_a_comparison_of_inputs_alone_and_a_flag_beside_the_entries():
    failure = "max(y) > 3 or broke or u[3] > 3"
    study = ar.Study(vector(4), failure=failure, tolerance=0.2)
    result = ar.run(study, lambda x: {"y": x["u"][:2], "broke": x["u"][2] > 3})
    assert_right(result, 1 - stats.norm.cdf(3) ** 4, 0.2)
    assert result.modes["y[1]"] == pytest.approx(0.25, abs=0.06)


@slow
def test_many_named_outputs():
    study = ar.Study(vector(6), failure=" or ".join(f"bar{k} >= 1" for k in range(6)))
    result = ar.run(study, lambda x: {f"bar{k}": y for k, y in enumerate(utilisations(x))})
    assert_right(result, SERIES[-1], 0.05)
    assert result.modes["bar3 >= 1"] == pytest.approx(tail(3) / SERIES[-1], abs=0.04)


@slow
@pytest.mark.parametrize("lost", [np.nan, 1e30])
def test_a_collapse_beside_the_entries(lost):
    study = ar.Study(vector(3), failure="max(y) > 3.2", errors="fail")
    result = ar.run(study, lambda x: [lost] * 2 if x["u"][2] > 3.2 else x["u"][:2])
    assert_right(result, 1 - stats.norm.cdf(3.2) ** 3)


@slow
def test_a_quantile_of_the_greatest():
    result = ar.run(ar.Study(vector(4), failure="max(y) > ?", target=1e-3), lambda x: x["u"])
    assert result.converged
    assert result.quantile == pytest.approx(stats.norm.ppf(0.999**0.25), abs=0.03)


@slow
@pytest.mark.parametrize("method", ["auto", "form"])
def test_a_design_against_a_strength(method):
    inputs = STRENGTH | {"area": ar.Design(low=0.5, high=4)}
    constraint = {"failure": OUTSIDE["failure"], "beta": 3}
    settings = {"cost": "area", "constraints": [constraint], "solver_inputs": ["P", "area"]}
    result = ar.run(
        ar.Study(inputs, method, **settings), lambda x: [x["P"] / 9, -x["P"] / x["area"]]
    )
    assert result.converged
    assert result.cost == pytest.approx(np.exp(0.3), rel=0.015)


@slow
def test_a_resumed_study_asks_the_same_points():
    study = ar.Study(vector(6), failure="max(y) >= 1")
    advance(study, utilisations, 13)
    again = ar.Study.from_bytes(study.to_bytes())
    assert advance(again, utilisations, 3) == advance(study, utilisations, 3)


def test_arrays_that_never_vary_give_no_confident_answer():
    result = ar.run(ar.Study(vector(2), failure="max(y) > 9", max_calls=60), lambda x: [1.0, 2.0])
    assert not result.converged and "never varied" in result.reason
