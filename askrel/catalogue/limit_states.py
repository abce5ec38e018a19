"""The limit states of the published problems. Each fails at or below zero."""

from typing import Any

import numpy as np

from askrel.catalogue.problem import Values


def parabola(x: Values) -> Any:
    return 5 - x["x2"] - (x["x1"] - 0.1) ** 2 / 2


def series(c: float, x: Values) -> Any:
    a, b = x["x1"], x["x2"]
    return np.minimum(c - 1 - b + np.exp(-(a**2) / 10) + (a / 5) ** 4, c**2 / 2 - a * b)


def branches(k: float, a: Any, b: Any) -> list[Any]:
    along, bowl = (a + b) / np.sqrt(2), 3 + (a - b) ** 2 / 10
    return [bowl - along, bowl + along, k / np.sqrt(2) + (a - b), k / np.sqrt(2) - (a - b)]


def four_branch(k: float, x: Values) -> Any:
    return np.min(branches(k, x["x1"], x["x2"]), 0)


def rastrigin(x: Values) -> Any:
    return 10 - sum(v**2 - 5 * np.cos(2 * np.pi * v) for v in (x["x1"], x["x2"]))


def rosenbrock(x: Values) -> Any:
    return 100 * (x["x2"] - x["x1"] ** 2) ** 2 + (1 - x["x1"]) ** 2 - 3


def truss(limit: float, x: Values) -> Any:
    """The midspan deflection of the 23-bar truss, by the unit-load method."""
    outer, middle, inner = (x[f"P{i}"] + x[f"P{7 - i}"] for i in (1, 2, 3))
    chords = (36 * outer + 100 * middle + 140 * inner) / (x["E1"] * x["A1"])
    diagonals = np.sqrt(8) * (outer + 3 * middle + 5 * inner) / (x["E2"] * x["A2"])
    return limit - chords - diagonals


def two_mass_oscillator(x: Values) -> Any:
    """The secondary spring's strength less three times its force under white noise."""
    zp, zs = x["zp"], x["zs"]
    wp, ws = np.sqrt(x["kp"] / x["mp"]), np.sqrt(x["ks"] / x["ms"])
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    detuning = (wp - ws) / wa
    alone = np.pi * x["S0"] / (4 * zs * ws**3)
    coupling = za * zs / (zp * zs * (4 * za**2 + detuning**2) + x["ms"] / x["mp"] * za**2)
    transfer = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return x["Fs"] - 3 * x["ks"] * np.sqrt(alone * coupling * transfer)


def pulse_oscillator(x: Values) -> Any:
    stiffness = x["c1"] + x["c2"]
    with np.errstate(invalid="ignore"):  # far out, the stiffness is negative: no result
        peak = 2 * x["F1"] / stiffness * np.sin(np.sqrt(stiffness / x["m"]) * x["t1"] / 2)
    return 3 * x["r"] - np.abs(peak)


def lognormal_sum(x: Values) -> Any:
    return len(x) + 0.6 * np.sqrt(len(x)) - sum(x.values())


def transmission_line(x: Values) -> Any:
    """0.15 mA less the load current that a plane wave induces in a wire above the ground."""
    length, height, field = x["L"], x["h"], x["ae"]
    polarisation, zenith, azimuth = x["theta_e"], x["theta_p"], x["phi_p"]
    impedance = 60 * np.arccosh(2 * height / x["d"])
    wavenumber = 2 * np.pi * x["f"] / 3e8
    gamma = x["alpha"] + 1j * wavenumber
    ky, kz = 1j * wavenumber * np.sin(zenith) * np.sin(azimuth), wavenumber * np.cos(zenith)
    near, far = ((x[load] - impedance) / (x[load] + impedance) for load in ("Z0", "ZL"))
    line, wave = np.exp(gamma * length), np.exp(ky * length)
    direction = np.cos(polarisation) * np.cos(azimuth)
    direction = direction - np.sin(polarisation) * np.cos(zenith) * np.sin(azimuth)
    horizontal = 2j * field * np.sin(kz * height) * direction
    vertical = 2 * field * height * np.sinc(kz * height / np.pi)
    vertical = vertical * np.sin(polarisation) * np.sin(zenith)
    drive = horizontal * (
        (wave * line - 1) / (ky + gamma) - near * (wave / line - 1) / (ky - gamma)
    )
    drive = drive + vertical * (1 - near - wave * (line - near / line))
    return 1.5e-4 - np.abs(drive / ((impedance + x["ZL"]) * (line - near * far / line)))


def cubic(x: Values) -> Any:
    return 3 - (x["x1"] - 2) ** 3 - 3 * (x["x2"] - 1)


def four_modes(x: Values) -> Any:
    a, b = x["x1"], x["x2"]
    return np.min([cubic(x), 2.5 - a + b, a**2 - 5 * a + b + 6.05, 2 * a**2 - b + 3], 0)


def cubic_3d(x: Values) -> Any:
    a, b, c = x["x1"], x["x2"], x["x3"]
    return 1.5 - (a - 3) ** 3 - 2 * (b - 3) ** 3 - 2 * (c - 3) ** 3 - 1.5 * a * b * c


def ratio(level: float, x: Values) -> Any:
    return x["x1"] / x["x2"] - level


def short_column(b: float, h: float, level: float, x: Values) -> Any:
    return 1 - 4 * x["M"] / (b * h**2 * x["Y"]) - (x["P"] / (b * h * x["Y"])) ** 2 - level


def cantilever_stress(w: float, t: float, x: Values) -> Any:
    return 1 - 600 * (x["Y"] / t + x["X"] / w) / (w * t * x["R"])


def cantilever_displacement(w: float, t: float, x: Values) -> Any:
    return 1 - 4e6 / (x["E"] * w * t) * np.hypot(x["Y"] / t**2, x["X"] / w**2) / 2.2535
