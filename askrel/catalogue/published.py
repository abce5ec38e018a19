"""Problems from the literature.

The probabilities were recomputed by quadrature, convolution or conditional importance sampling,
to 0.04 % or better, so some differ from the published ones.
"""

from collections.abc import Iterator
from functools import partial
from math import pi

from askrel.catalogue import limit_states as g
from askrel.catalogue.problem import Problem, standard_normals
from askrel.inputs import Inputs
from askrel.inputs.families import Exponential, Gumbel, Lognormal, Normal, Uniform, Weibull

FOUR_BRANCH_PF = 0.004457332


def build() -> Iterator[Problem]:
    for group in (_plane_problems, _structures, _oscillators, _correlated, _design_problems):
        yield from group()


def _lognormals(**moments: tuple[float, float]) -> dict[str, Lognormal]:
    return {name: Lognormal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()}


def _normals(**moments: tuple[float, float]) -> dict[str, Normal]:
    return {name: Normal(mean=mean, std=std) for name, (mean, std) in moments.items()}


def _plane_problems() -> Iterator[Problem]:
    plane = standard_normals(2)
    yield Problem("parabola", "Der Kiureghian and Dakessian 1998", plane, g.parabola, 0.003016312)
    for c, pf in ((3, 0.003478929), (4, 9.00819e-05), (5, 8.976704e-07)):
        yield Problem(f"series2d_c{c}", "Au and Beck 1999", plane, partial(g.series, c), pf)
    for k, pf in ((6, FOUR_BRANCH_PF), (7, 0.002222795)):
        yield Problem(f"four_branch_k{k}", "Waarts 2000", plane, partial(g.four_branch, k), pf)
    yield Problem("rastrigin_modified", "Echard et al. 2011", plane, g.rastrigin, 0.07297982)
    square = Inputs(dict.fromkeys(("x1", "x2"), Uniform(low=-2, high=2)))
    yield Problem("rosenbrock", "Swiler and Eldred 2011", square, g.rosenbrock, 0.03831998)


def _structures() -> Iterator[Problem]:
    truss = Inputs(
        _lognormals(E1=(2.1e11, 0.1), E2=(2.1e11, 0.1), A1=(2e-3, 0.1), A2=(1e-3, 0.1))
        | {f"P{i}": Gumbel(mean=5e4, std=7.5e3) for i in range(1, 7)}
    )
    for cm, pf in ((10, 0.04306043), (14, 3.334131e-05)):
        yield Problem(f"truss23_{cm}cm", "Blatman 2009", truss, partial(g.truss, cm / 100), pf)
    for n, pf in ((40, 0.001981384), (100, 0.001734879), (250, 0.001587482)):
        terms = Inputs({f"x{i + 1}": Lognormal(mean=1, std=0.2) for i in range(n)})
        yield Problem(f"rackwitz_n{n}", "Rackwitz 2001", terms, g.lognormal_sum, pf)
    line = Inputs(
        _lognormals(L=(4.2, 0.1), h=(0.02, 0.1), d=(1e-3, 0.05), ZL=(1e3, 0.2), Z0=(50, 0.05))
        | _lognormals(ae=(1, 0.2))
        | dict.fromkeys(("theta_e", "theta_p"), Uniform(low=0, high=pi / 2))
        | {"phi_p": Uniform(low=0, high=2 * pi), "f": Uniform(low=25e6, high=35e6)}
        | {"alpha": Uniform(low=5e-4, high=15e-4)}
    )
    yield Problem("transmission_line", "Bourinet 2018", line, g.transmission_line, 2.240269e-4)


def _oscillators() -> Iterator[Problem]:
    for strength, pf in ((15, 0.004774075), (21.5, 4.415396e-05), (27.5, 3.785585e-07)):
        inputs = Inputs(
            _lognormals(mp=(1.5, 0.1), ms=(0.01, 0.1), kp=(1, 0.2), ks=(0.01, 0.2))
            | _lognormals(zp=(0.05, 0.4), zs=(0.02, 0.5), Fs=(strength, 0.1), S0=(100, 0.1))
        )
        name, source = f"oscillator2dof_Fs{strength}", "Der Kiureghian and De Stefano 1990"
        yield Problem(name, source, inputs, g.two_mass_oscillator, pf)
    inputs = Inputs(
        _normals(m=(1, 0.05), c1=(1, 0.1), c2=(0.1, 0.01), r=(0.5, 0.05), F1=(1, 0.2), t1=(1, 0.2))
    )
    source = "Bucher and Bourgund 1990"
    yield Problem("oscillator_nonlinear_6d", source, inputs, g.pulse_oscillator, 0.02859526)


def _correlated() -> Iterator[Problem]:
    """The paper leaves out two correlations; the "variant" problems have ours."""
    unit = Exponential(mean=1)
    pair = {"x1": unit, "x2": unit}
    mixed = {"x1": unit, "x2": Weibull(scale=1, shape=2)}
    triple = {"x1": Normal(mean=0, std=1), "x2": unit, "x3": Weibull(scale=1.5, shape=2.5)}
    for name, marginals, rho, function, pf in (
        ("exp_exp", pair, -0.4, g.cubic, 0.05658373),
        ("exp_exp_uncorrelated", pair, 0, g.cubic, 0.09826191),
        ("exp_weibull_4modes_uncorrelated", mixed, 0, g.four_modes, 0.05049141),
        ("exp_weibull_4modes_variant", mixed, 0.6, g.four_modes, 0.05186477),
        ("normal_exp_weibull_uncorrelated", triple, 0, g.cubic_3d, 0.01075613),
        ("normal_exp_weibull_variant", triple, -0.2, g.cubic_3d, 0.002928973),
    ):
        inputs = Inputs(marginals, [[1 if a == b else rho for a in marginals] for b in marginals])
        yield Problem(name, "Jiang, Basudhar and Missoum 2011", inputs, function, pf)


def _design_problems() -> Iterator[Problem]:
    ratio = Inputs(_lognormals(x1=(1, 0.5), x2=(1, 0.5)), {("x1", "x2"): 0.3})
    column = Inputs(
        _normals(P=(500, 100), M=(2000, 400)) | _lognormals(Y=(5, 0.1)), {("P", "M"): 0.5}
    )
    beam = Inputs(_normals(R=(4e4, 2e3), E=(2.9e7, 1.45e6), X=(500, 100), Y=(1000, 100)))
    stress, displacement = g.cantilever_stress, g.cantilever_displacement
    for name, inputs, function, pf in (
        ("lognormal_ratio_z0.4", ratio, partial(g.ratio, 0.4), 0.04762409),
        ("lognormal_ratio_z0.75", ratio, partial(g.ratio, 0.75), 0.3002094),
        ("lognormal_ratio_z1.5", ratio, partial(g.ratio, 1.5), 0.7698195),
        ("short_column_z-9", column, partial(g.short_column, 5, 15, -9), 4.576232e-05),
        ("short_column_z-7", column, partial(g.short_column, 5, 15, -7), 0.0009670442),
        ("short_column_z-5", column, partial(g.short_column, 5, 15, -5), 0.01873855),
        ("short_column_z0", column, partial(g.short_column, 5, 15, 0), 0.9990025),
        ("short_column_rbdo", column, partial(g.short_column, 8.68, 25, 0), 0.005830006),
        ("cantilever_stress_rbdo", beam, partial(stress, 2.45, 3.88), 0.001453917),
        ("cantilever_displacement_rbdo", beam, partial(displacement, 2.45, 3.88), 0.001473751),
        ("cantilever_stress_nominal", beam, partial(stress, 2.5, 2.5), 0.9988219),
    ):
        yield Problem(name, "Eldred et al. 2007", inputs, function, pf)
