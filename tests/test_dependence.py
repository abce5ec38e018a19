"""Copulas, inputs that depend on others, and formulas."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import askrel as ar
from askrel.expressions.formula import Formula
from helpers import askrel, assert_right

UNIT = ar.Normal(mean=0, std=1)
U = np.random.default_rng(0).standard_normal((3000, 3))
# The generators psi, and their inverses (Nelsen 2006).
GENERATORS = {
    "clayton": (lambda s, k: (1 + s) ** (-1 / k), lambda v, k: v**-k - 1),
    "gumbel": (lambda s, k: mpmath.exp(-(s ** (1 / k))), lambda v, k: (-mpmath.log(v)) ** k),
    "frank": (
        lambda s, k: -mpmath.log(1 + mpmath.exp(-s) * mpmath.expm1(-k)) / k,
        lambda v, k: -mpmath.log(mpmath.expm1(-k * v) / mpmath.expm1(-k)),
    ),
}
SEA = {
    "period": ar.Lognormal(
        mu="0.1 + 1.489 * height^0.19", sigma="0.04 + 0.175 * exp(-0.224 * height)"
    ),
    "height": ar.Weibull(shape=1.47, scale=2.78),
}


def tied(family, names="abc", **parameters):
    return ar.Inputs(
        dict.fromkeys(names, UNIT), copulas=[ar.Copula(family, list(names), **parameters)]
    )


@pytest.mark.parametrize("family", GENERATORS)
@pytest.mark.parametrize(
    "z", [(0.3, -1, 0.5, 2), (5, 5.5, 6, 6.5), (-5, -5.5, -6, -4), (2, -2, 3, 6)]
)
def test_the_map_is_the_conditional_distribution_in_both_tails(family, z):
    (psi, inverse), theta, expected = GENERATORS[family], mpmath.mpf(2.5), [z[0]]
    with mpmath.workdps(120):
        sums = np.cumsum([inverse(mpmath.ncdf(score), theta) for score in z])
        for k in range(1, len(z)):
            after, before = (
                mpmath.diff(lambda s: psi(s, theta), s, k, h=s * 1e-25)
                for s in (sums[k], sums[k - 1])
            )
            expected.append(float(mpmath.sqrt(2) * mpmath.erfinv(2 * after / before - 1)))
    inputs = tied(family, "abcd", theta=2.5)
    assert inputs.to_u(z)[0] == pytest.approx(expected, abs=1e-7)
    assert inputs.to_x(expected)[0] == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "names", "more"),
    [
        *((name, "abc", {"tau": 0.6}) for name in GENERATORS),
        ("student", "abc", {"tau": -0.2, "df": 3}),
        ("frank", "ab", {"tau": -0.5}),
        ("clayton", "ab", {"tau": 0.95}),
    ],
)
def test_a_sample_has_the_stated_tau_and_its_own_marginals(family, names, more):
    inputs, u = tied(family, names, **more), U[:, : len(names)]
    x = inputs.to_x(u)
    assert stats.kendalltau(x[:, 0], x[:, -1]).statistic == pytest.approx(more["tau"], abs=0.03)
    assert stats.kstest(x[:, -1], "norm").pvalue > 0.01
    assert inputs.to_u(x) == pytest.approx(u, abs=1e-7)
    assert np.isfinite(inputs.to_x(4 * u)).all()


def test_student_agrees_with_scipy():
    rho = [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]
    corner = stats.t.ppf(stats.norm.cdf([-0.5, 0, 1]), 4)
    expected = stats.multivariate_t(shape=rho, df=4).cdf(corner, random_state=0, maxpts=10**5)
    x = tied("student", rho=rho, df=4).to_x(np.random.default_rng(1).standard_normal((10**5, 3)))
    assert (x < [-0.5, 0, 1]).all(1).mean() == pytest.approx(expected, abs=0.004)


@pytest.mark.slow
def test_tail_dependence_reaches_the_answer():
    study = ar.Study(tied("clayton", "ab", theta=2), failure="y < -3 and z < -3")
    truth = (2 * stats.norm.cdf(-3) ** -2 - 1) ** -0.5
    assert_right(ar.run(study, lambda x: {"y": x["a"], "z": x["b"]}), truth)


def test_wave_period_given_wave_height():
    def steep(height):  # the chance of a period below 2.6 * sqrt(height)
        mu, sigma = 0.1 + 1.489 * height**0.19, 0.04 + 0.175 * math.exp(-0.224 * height)
        return stats.weibull_min.pdf(height, 1.47, scale=2.78) * stats.norm.cdf(
            math.log(2.6 * height**0.5), mu, sigma
        )

    study = ar.Study.from_bytes(ar.Study(SEA).to_bytes())
    result = ar.run(study, lambda x: x["period"] - 2.6 * x["height"] ** 0.5)
    assert_right(result, integrate.quad(steep, 0, 40)[0])


@pytest.mark.parametrize(
    "family", [ar.Normal, ar.Gumbel, ar.Weibull, ar.Gamma, ar.Uniform, ar.Beta, ar.Exponential]
)
def test_a_formula_gives_what_its_number_would(family):
    inputs = ar.Inputs(
        {"a": ar.Uniform(low=0.2, high=0.4), "k": 2, "b": family(mean="k * a", cov=0.1)}
    )
    x = inputs.to_x(U[:5, :2])
    for (a, _, b), u in zip(x, U, strict=False):
        assert b == pytest.approx(ar.Inputs({"b": family(mean=2 * a, cov=0.1)}).to_x([u[1]])[0, 0])
    assert inputs.to_u(x) == pytest.approx(U[:5, :2])


def test_a_study_file_holds_both_and_resumes(tmp_path):
    (path := tmp_path / "sea.toml").write_text(
        '[study]\nmethod = "mc"\n[inputs]\n'
        'wind = { dist = "gumbel", mean = 20, std = 4 }\n'
        'height = { dist = "weibull", shape = 1.47, scale = 2.78 }\n'
        'period = { dist = "normal", mean = "4 * sqrt(height)", std = 1e-9 }\n'
        '[[copula]]\nfamily = "Gumbel"\nbetween = ["wind", "height"]\ntau = 0.7\n'
    )
    askrel("ask", path, "-n", 200)
    x = np.array([list(t.x.values()) for t in ar.Study.open(tmp_path / "sea.askrel").pending])
    assert x[:, 2] == pytest.approx(4 * np.sqrt(x[:, 1]))
    assert stats.kendalltau(x[:, 0], x[:, 1]).statistic == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tied("claytn", theta=1), "Did you mean 'clayton'"),
        (lambda: tied("gumbel", theta=0.5), r"above 1 \(independence\)"),
        (lambda: tied("frank", theta=-2), "for a pair"),
        (lambda: tied("student", rho=0.5), "df, with rho or tau"),
        (lambda: tied("student", rho=-0.9, df=4), "cannot all hold"),
        (lambda: tied("student", rho=[[1, 0.5], [0.5, 1]], df=4), "3 by 3"),
        (lambda: tied("clayton", "a", tau=0.5), "2 to 50"),
        (
            lambda: ar.Inputs(
                dict.fromkeys("abc", UNIT),
                {("a", "b"): 0.5},
                copulas=[ar.Copula("frank", ["b", "c"], tau=0.1)],
            ),
            "b is already in",
        ),
        (lambda: ar.Inputs(SEA, {("period", "height"): 0.5}), "period .* depend on a random"),
        (lambda: ar.Inputs({"a": UNIT, "b": ar.Normal(mean="aa", std=1)}), "Did you mean 'a'"),
        (
            lambda: ar.Inputs({"a": UNIT, "b": ar.Normal(mean=0, std="3 + a")}),
            r"inputs.b: at a = -.*std must be above 0",
        ),
        (
            lambda: ar.Inputs({"a": ar.Normal(mean="b", std=1), "b": ar.Normal(mean="a", std=1)}),
            "themselves",
        ),
        (lambda: ar.Normal(mean="5", std=1), "mean must be a finite number"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ar.InputError, match=message):
        build()


def test_formulas_follow_arithmetic():
    values = {"lambda": 2.0, "a.b": 3.0, "µ": 0.5}
    assert Formula("-lambda^2 + 2**a.b^2 / max(µ, 4, 1) - 1.5D1 * cos(pi)")(values) == -4 + 128 + 15


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a b",
        "a[0.5]",
        "sum(a)",
        "exp(1, 2)",
        "a, b",
        "",
        "(" * 999 + "a" + ")" * 999,
        "-" * 9000 + "a",
        "a+" * 4000 + "a",
        "a" * 10_001,
        "exp(*a)",
        "exp(**a)",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ar.InputError):
        Formula(text)


@given(st.lists(st.sampled_from([*"a1+-*/^(),.", "exp", "max", "9e999", "pi", " "])).map("".join))
def test_any_formula_is_refused_or_gives_a_number(text):
    try:
        formula = Formula(text)
    except ar.InputError:
        return
    assert isinstance(formula(dict.fromkeys(formula.names, -1.5)), float)
