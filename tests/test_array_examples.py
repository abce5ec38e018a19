"""The examples whose outputs are arrays, against the models behind their references."""

import runpy

import numpy as np
import pytest

import askrel as ar
from askrel.cli import local
from askrel.files.studyfile import StudyFile
from helpers import ROOT, assert_right, example, result_of
from test_real_solvers import calculix

# From benchmarks/references.py.
PLATE_PF = 1.052e-4
RUST_PF = {1: 4.703e-6, 5: 2.603e-5, 10: 1.321e-4, 15: 7.810e-4, 20: 4.586e-3}  # by year

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def references():
    return runpy.run_path(str(ROOT / "benchmarks/references.py"))


def runs(study):
    """The inputs and outputs at a few points far from the median."""
    file = StudyFile(study)
    inputs = file.description.inputs
    for k, u in enumerate(1.5 * np.random.default_rng(0).standard_normal((3, inputs.dimension))):
        trial = ar.Trial(k, inputs.point(inputs.to_x(u)[0].tolist()))
        yield trial.x, file.solver.run(trial, file.folder(str(k)), "test")


@pytest.mark.parametrize(
    ("name", "entries"),
    [pytest.param("plate_calculix", 260, marks=calculix), ("corroding_beam", 20)],
)
def test_the_example_passes_its_check(name, entries, tmp_path, capsys, references):
    study = example(name, tmp_path)
    local.check(study)
    said, warned = capsys.readouterr()
    assert f"{entries} matches" in said
    assert "is safe" in said
    assert not warned
    inputs, laws = StudyFile(study).description.inputs, references["laws"](name)
    far = inputs.point(inputs.to_x(np.full(inputs.dimension, 2.0))[0])
    for key, value in far.items():
        assert laws[key].sf(value) == pytest.approx(0.02275013)


@calculix
def test_the_plate_is_the_sum_of_its_unit_loads(tmp_path, references):
    for x, told in runs(example("plate_calculix", tmp_path)):
        units = references["plate_units"](x["t_left"], x["t_right"])
        summed = np.tensordot([x["P"], x["Q"], x["H"]], units, 1).T
        assert np.array([told["sxx"], told["syy"], told["sxy"]]) == pytest.approx(summed, abs=1e-3)


def test_the_beam_rusts_as_in_its_reference(tmp_path, references):
    for x, told in runs(example("corroding_beam", tmp_path)):
        values = (np.array([x[name]]) for name in ("rate", "coating", "dead", "load"))
        assert told["stress"] == pytest.approx(references["rust_stress"](*values)[0], rel=1e-8)


@calculix
def test_study_of_the_plate(tmp_path):
    result = ar.Result(**result_of("run", example("plate_calculix", tmp_path)))
    assert_right(result, PLATE_PF)
    assert result.calls <= 80
    assert {"sxx[62]", "sxx[216]"} < result.modes.keys()


def test_the_beam_has_its_pf_by_year(tmp_path):
    study = example("corroding_beam", tmp_path)
    assert_right(ar.Result(**result_of("run", study)), RUST_PF[20])
    curve = ar.Study.open(study.with_suffix(".askrel")).cumulative()
    for year, pf in RUST_PF.items():
        assert curve.low[year - 1] <= pf <= curve.high[year - 1]
        assert 1 / 1.5 < curve.pf[year - 1] / pf < 1.5
