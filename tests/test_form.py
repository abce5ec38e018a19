"""The mean value method, FORM and SORM, against closed forms and published figures."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import askrel as ar
from askrel import catalogue
from askrel.catalogue.limit_states import short_column
from helpers import margin, normals, resistance_and_load

PROBLEMS = catalogue.problems()
COLUMN = PROBLEMS["short_column_z0"].inputs
LEVELS = [-9, -8, -6, -4, -3, -2.5, -2, -1, -0.5, 0, 0.25]
VARIANTS = [{"search": search} for search in ("sqp", "hlrf", "interior")] + [
    {"approximation": kind, "space": space} | more
    for kind, more in [("amv+", {}), ("tana", {})]
    + [("amv2+", {"hessian": update}) for update in ("sr1", "bfgs", "differences")]
    for space in "xu"
]
tail = stats.norm.sf


def solve(name, method, **options):
    problem = PROBLEMS[name]
    study = ar.Study(problem.inputs, method, options=options, max_calls=10_000)
    return ar.run(study, problem.function, vectorized=True)


def column(x):
    return short_column(5, 15, 0, x)


def with_gradients(x):
    slopes = {f"dg/d{name}": column(x | {name: x[name] + 1e-20j}).imag / 1e-20 for name in x}
    return {"g": column(x), **slopes}


@pytest.fixture(scope="module")
def betas():
    """Another route: given P and M the column's equation gives Y, which leaves a free minimum."""

    def distance(v, level):
        force, moment, _ = COLUMN.to_x([*v, 0])[0]
        strength = 1 / np.roots([(force / 75) ** 2, 4 * moment / 1125, level - 1]).max()
        return np.linalg.norm(COLUMN.to_u([force, moment, strength]))

    median = column(dict(zip(COLUMN.names, COLUMN.to_x([0, 0, 0])[0], strict=True)))
    found = [optimize.minimize(distance, [0, 0], (level,)).fun for level in LEVELS]
    return np.sign(median - np.array(LEVELS)) * found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("transmission_line", 3.17e-3, 1.10e-4),
        ("rackwitz_n100", 4.20e-5, 2.97e-3),
        ("oscillator2dof_Fs27.5", 3.91e-6, 3.70e-7),
    ],
)
def test_the_figures_of_bourinet(name, first, second):
    form, sorm = solve(name, "form"), solve(name, "sorm")
    assert (form.pf, sorm.pf) == pytest.approx((first, second), rel=0.01)
    assert form.converged and sorm.converged and form.interval is None


def test_the_indices_of_sudret():
    betas = [solve(f"truss23_{cm}cm", "form").beta for cm in (10, 14)]
    assert betas == pytest.approx([1.91, 4.21], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("options", VARIANTS, ids=lambda options: "-".join(options.values()))
def test_every_search_maps_levels_and_probabilities(options, betas):
    options = options | {"levels": LEVELS, "probabilities": tail(betas)}
    rows = ar.run(ar.Study(COLUMN, "form", options=options), column).details["levels"]
    assert [row["beta"] for row in rows] == pytest.approx([*betas] * 2, abs=1e-4)
    assert [row["level"] for row in rows] == pytest.approx(LEVELS * 2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("space", "xu")
def test_amv_runs_each_level_once_and_reports_where_it_landed(space, betas):
    misses = []
    for kind in ("amv", "amv2"):
        options = {"approximation": kind, "space": space, "levels": LEVELS, "gradients": "solver"}
        result = ar.run(ar.Study(COLUMN, "form", options=options), with_gradients)
        assert result.calls == 1 + len(LEVELS) + 3 * (kind == "amv2")
        rows = result.details["levels"][3:-3]
        exact = ar.Study(COLUMN, "form", options={"levels": [row["level"] for row in rows]})
        for row, other in zip(rows, ar.run(exact, column).details["levels"], strict=True):
            assert row["beta"] == pytest.approx(other["beta"], abs=0.02)
        misses.append(np.abs([row["level"] for row in rows] - np.array(LEVELS[3:-3])).max())
    assert misses[1] < misses[0] / 2


@pytest.mark.parametrize("beta", [3, -3])
@pytest.mark.parametrize("fitting", ["curvatures", "points"])
def test_sorm_on_a_paraboloid(beta, fitting):
    kappa, sign = np.array([0.2, -0.1]), np.sign(beta)
    study = ar.Study(
        normals("a", "b", "c"), "sorm", options={"fitting": fitting, "formula": "tvedt"}
    )
    result = ar.run(
        study, lambda x: beta - x["a"] + sign * (kappa @ [x["b"] ** 2, x["c"] ** 2]) / 2
    )
    (point,) = result.details["design_points"]
    rare = {
        name: min(point[name], 1 - point[name]) for name in ("breitung", "hohenbichler", "tvedt")
    }
    assert rare["breitung"] == pytest.approx(tail(3) / np.sqrt(np.prod(1 + 3 * kappa)), rel=1e-3)
    mills = stats.norm.pdf(3) / tail(3)
    assert rare["hohenbichler"] == pytest.approx(
        tail(3) / np.sqrt(np.prod(1 + mills * kappa)), rel=1e-3
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    exact = weights @ tail(3 + 0.1 * nodes[:, None] ** 2 - 0.05 * nodes**2) @ weights / (2 * np.pi)
    assert rare["tvedt"] == pytest.approx(exact, rel=0.01)
    assert result.pf == pytest.approx(point["tvedt"])


def test_sorm_maps_probabilities_back_to_their_levels():
    rows = ar.run(ar.Study(COLUMN, "sorm", options={"levels": LEVELS}), column).details["levels"]
    study = ar.Study(COLUMN, "sorm", options={"probabilities": [row["pf"] for row in rows]})
    found = [row["level"] for row in ar.run(study, column).details["levels"]]
    assert found == pytest.approx(LEVELS, abs=5e-3)


def test_several_design_points():
    """Der Kiureghian and Dakessian (1998) give 2.906 and 3.094."""
    result = solve("parabola", "sorm", design_points=3)
    found = [point["beta"] for point in result.details["design_points"]]
    assert found == pytest.approx([2.906, 3.094], abs=1e-3)
    assert result.pf == pytest.approx(PROBLEMS["parabola"].pf, rel=0.03)


@pytest.mark.parametrize(
    ("word", "pf"), [("or", 1 - (1 - tail(2)) * (1 - tail(2.5))), ("and", tail(2) * tail(2.5))]
)
def test_a_system_of_planes(word, pf):
    study = ar.Study(normals("a", "b"), "form", failure=f"y > 2 {word} z > 2.5")
    assert ar.run(study, lambda x: {"y": x["a"], "z": x["b"]}).pf == pytest.approx(pf, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", VARIANTS[:4], ids=str)
@pytest.mark.parametrize(
    "function",
    [lambda x: 1 + x["x"] ** 2, lambda x: 7.0, lambda x: math.nan if x["x"] > 1 else 3 - x["x"]],
)
def test_a_search_that_fails_gives_no_probability(options, function):
    result = ar.run(ar.Study(normals("x"), "form", options=options), function)
    assert (result.pf, result.beta, result.converged) == (None, None, False)
    assert "no design point" in result.reason and "budget" not in result.reason


def test_always_fails_and_the_unit_of_the_output():
    result = ar.run(ar.Study(normals("x"), "form"), lambda x: x["x"] - 5000)
    assert (result.pf, result.converged) == (1, False)
    for method in ("mean-value", "sorm"):
        assert ar.run(ar.Study(normals("x"), method), lambda x: 1 + x["x"] ** 2).pf is None
        for unit in (1e-200, 1e200):
            result = ar.run(ar.Study(resistance_and_load(), method), lambda x: unit * margin(x))  # noqa: B023
            assert result.beta == pytest.approx(3, abs=1e-3)


def test_sorm_refuses_a_point_that_is_not_the_nearest():
    study = ar.Study(normals("a", "b"), "sorm", options={"gradients": "solver"})
    result = ar.run(
        study, lambda x: {"g": 5 - x["a"] - x["b"] ** 2 / 2, "dg/da": -1, "dg/db": -x["b"]}
    )
    assert (result.pf, result.converged) == (None, False)
    assert "beta = 5.000" in result.reason


@pytest.mark.parametrize(
    ("function", "beta"),
    [
        (lambda x: x["a"] - 1, -1),
        (lambda x: 5.5 - x["a"], 5.5),
        (lambda x: 4.5 - x["a"] * x["b"], 3),  # no slope at the median point
    ],
)
def test_awkward_starts(function, beta):
    assert ar.run(ar.Study(normals("a", "b"), "form"), function).beta == pytest.approx(
        beta, abs=1e-3
    )


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: float(f"{y:.5e}"),
        lambda y: float(f"{y:.3e}"),
        np.float32,
        lambda y: y * (1 + 1e-4 * math.sin(1e9 * y)),
    ],
)
def test_huge_and_tiny_inputs_with_a_rounded_or_noisy_output(method, spoil):
    inputs = {"E": ar.Lognormal(mean=3e7, cov=0.1), "k": 1, "I": ar.Lognormal(mean=1e-9, cov=0.1)}
    result = ar.run(
        ar.Study(inputs, method, failure="EI < 0.018"), lambda x: spoil(x["E"] * x["I"])
    )
    variance = 2 * math.log(1.01)
    assert result.beta == pytest.approx(
        (-variance / 2 - math.log(0.6)) / math.sqrt(variance), abs=0.02
    )


def test_differences_go_out_as_one_batch():
    study = ar.Study(PROBLEMS["truss23_14cm"].inputs, "form")
    assert (len(study.ask()), study.ask(), study.done) == (11, [], False)


def test_told_gradients_save_the_differences():
    plain = ar.run(ar.Study(COLUMN, "sorm"), column)
    found = ar.run(ar.Study(COLUMN, "sorm"), with_gradients)
    stated = ar.run(ar.Study(COLUMN, "sorm", options={"gradients": "solver"}), with_gradients)
    assert stated.calls + 3 == found.calls < plain.calls / 2
    assert stated.beta == pytest.approx(plain.beta, abs=1e-3)
    assert len(found.warnings) == 1


def test_wrong_or_partial_gradients_are_noticed():
    wrong = ar.run(
        ar.Study(resistance_and_load(), "form"), lambda x: {"g": margin(x), "dg/dR": 1, "dg/dS": -2}
    )
    assert any("disagree" in warning for warning in wrong.warnings)
    assert wrong.beta == pytest.approx(3, abs=1e-3)
    partial = ar.run(
        ar.Study(resistance_and_load(), "form"), lambda x: {"g": margin(x), "dg/dR": 1}
    )
    assert any("dg/dS is missing" in warning for warning in partial.warnings)


def test_an_edit_reuses_the_runs_that_fit(tmp_path):
    with ar.Study(COLUMN, "form", path=tmp_path / "s.askrel") as study:
        ar.run(study, column)
    result = ar.run(ar.Study.open(tmp_path / "s.askrel", method="sorm"), column)
    assert result == ar.run(ar.Study(COLUMN, "sorm"), column)


@pytest.mark.parametrize("order", [1, 2])
def test_the_mean_value_method(order):
    inputs = ar.Inputs(
        {"a": ar.Lognormal(mean=2, std=0.4), "b": ar.Gumbel(mean=3, std=0.5)}, {("a", "b"): 0.3}
    )
    study = ar.Study(
        inputs, "mean-value", failure="y > 10", options={"order": order, "probabilities": [tail(2)]}
    )
    result = ar.run(study, lambda x: x["a"] * x["b"])
    mean = 6 + (order == 2) * 0.3 * 0.4 * 0.5
    deviation = math.sqrt(1.2**2 + 1.0**2 + 2 * 0.3 * 1.2 * 1.0)
    assert result.beta == pytest.approx((10 - mean) / deviation, rel=1e-3)
    assert result.details["levels"][0]["level"] == pytest.approx(mean + 2 * deviation, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"options": {"space": "x"}}, "options.space: it is not used"),
        ({"options": {"approximation": "amv", "search": "hlrf"}}, "options.search: it is not used"),
        ({"options": {"levels": [1]}, "failure": "a > 1 or b > 1"}, "one comparison"),
        ({"options": {"probabilities": [1.5]}}, "probabilities"),
        ({"failure": "broke"}, "pass/fail"),
    ],
)
def test_what_form_cannot_do_is_refused(settings, message):
    with pytest.raises(ar.InputError, match=message):
        ar.Study(COLUMN, "form", **settings)
