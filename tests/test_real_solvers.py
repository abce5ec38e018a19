"""CalculiX, ngspice and OpenSees, where they diverge or leave an output out."""

import importlib.util
import math
import os
import shutil

import pytest
from scipy import stats

import askrel as ar
from askrel.files.studyfile import StudyFile
from helpers import ROOT, askrel, assert_right, example, result_of

# From benchmarks/references.py.
SAG_PF, COLLAPSE_PF, CELL_PF = 7.532e-5, 1.884e-6, 1.289e-7
FRAME_PF = stats.norm.sf((2 * 300 - 3 * 120) / math.hypot(24, 24, 3 * 20))
FRAME = """
[study]
failure = "drift > 0.5"
{study}
[inputs]
M1 = { dist = "normal", mean = 300, std = 24 }
M2 = { dist = "normal", mean = 300, std = 24 }
H = { dist = "normal", mean = 120, std = 20 }
[solver]
command = ["{python}", "pushover.py", "{M1}", "{M2}", "{H}"]
outputs.drift.pattern = 'drift = (\\S+)'
"""


def needs(tool, found):
    everything = os.environ.get("ASKREL_ALL_TOOLS")
    return pytest.mark.skipif(not (found or everything), reason=f"needs {tool}")


calculix = needs("CalculiX (ccx)", shutil.which("ccx"))
ngspice = needs("ngspice", shutil.which("ngspice"))
opensees = needs("openseespy", importlib.util.find_spec("openseespy"))


def edited(study, *changes):
    for old, new in changes:
        assert old in study.read_text()
        study.write_text(study.read_text().replace(old, new))
    return study


def once(study, **values):
    """One run, at the medians but for `values`: its value, and any warning of divergence."""
    file = StudyFile(study)
    inputs, folder = file.description.inputs, file.folder("once")
    x = dict(zip(inputs.names, inputs.to_x(inputs.start)[0].tolist(), strict=True))
    return file.solver.run(ar.Trial(1, x | values), folder, "test"), file.solver.divergence_warning(
        folder
    )


def assert_agrees(study, pf):
    assert_right(ar.Result(**result_of("run", study)), pf)


def frame(folder, study="", solver=""):
    shutil.copy(ROOT / "tests/pushover.py", folder)
    (folder / "frame.toml").write_text(FRAME.replace("{study}", study) + solver)
    return folder / "frame.toml"


@pytest.mark.slow
@calculix
def test_study_of_the_beam(tmp_path):
    assert_agrees(example("collapse_calculix", tmp_path), SAG_PF)


@pytest.mark.slow
@calculix
def test_study_of_the_beam_where_collapse_governs(tmp_path):
    study = example("collapse_calculix", tmp_path)
    change = 'failure = "sag > 14"', 'failure = "sag > 1000"\nerrors = "fail"'
    result = ar.Result(**result_of("run", edited(study, change)))
    assert result.errors
    assert_right(result, COLLAPSE_PF)


@pytest.mark.slow
@ngspice
def test_study_of_the_cell(tmp_path):
    assert_agrees(example("sram_ngspice", tmp_path), CELL_PF)


@pytest.mark.slow
@opensees
def test_study_of_the_frame(tmp_path):
    assert_agrees(frame(tmp_path, 'errors = "fail"', "error_if = 'analyze failed'"), FRAME_PF)


@calculix
def test_calculix_behind_tee(tmp_path):
    piped = '["ccx", "beam"]', '["sh", "-c", "ccx beam | tee log"]'
    study = edited(example("collapse_calculix", tmp_path), piped)
    value, _ = once(study, P=20_000.0)
    assert value.reason.startswith("the log matches error_if")
    assert "*ERROR: increment size smaller than minimum" in value.reason
    assert not value.outputs

    value, _ = once(edited(study, ("error_if =", "# error_if =")), P=20_000.0)
    assert "matches require" in value.reason
    assert "*ERROR: increment size" in value.reason

    value, warning = once(edited(study, ("require =", "# require =")), P=20_000.0)
    assert value["sag"] > 0  # of an early increment
    assert warning.endswith(r"error_if = '\*ERROR'")


@calculix
def test_a_run_just_short_of_collapse_raises_no_warning(tmp_path):
    study = edited(example("collapse_calculix", tmp_path), ("error_if =", "# error_if ="))
    value, warning = once(study, P=13_900.0)
    assert "no convergence" in (study.parent / "study.runs/once/stdout.log").read_text()
    assert value["sag"] > 14
    assert warning is None


@pytest.mark.slow
@calculix
def test_extremes_finds_the_limit_of_poissons_ratio(tmp_path):
    study = example("collapse_calculix", tmp_path)
    said = askrel("check", edited(study, ("error_if =", "# error_if =")), "--extremes")
    assert "Poisson coefficient should be less than 0.5" in said.stdout
    assert "CalculiX stops" not in said.stdout
    assert 'valid = "nu < 0.496"' in said.stdout
    assert not said.stderr


@ngspice
def test_a_cell_that_flips_has_no_delay_and_keeps_its_voltage(tmp_path):
    study = edited(example("sram_ngspice", tmp_path), ("error_if =", "# error_if ="))
    value, warning = once(study)
    assert (value["q_end"] < 0.1, warning) == (True, None)
    value, warning = once(study, down_q=0.2, pass_q=-0.2, down_qb=-0.2)
    assert math.isnan(value.outputs["delay"])
    assert value.outputs["q_end"] == pytest.approx(0.9)
    assert "Error: measure delay" in value.reason
    assert warning is None


@opensees
def test_the_frame_diverges_with_status_0_just_past_its_plastic_limit(tmp_path):
    value, warning = once(frame(tmp_path), H=199.9)
    assert (value["drift"] < 0.5, warning) == (True, None)
    value, warning = once(frame(tmp_path), H=200.1)
    assert value["drift"] < 0.5  # so it would pass for safe
    assert warning.endswith("error_if = 'analyze failed'")
    value, _ = once(frame(tmp_path, solver="error_if = 'analyze failed'"), H=200.1)
    assert "analyze failed, returned: -3" in value.reason


@pytest.mark.slow
@opensees
def test_without_error_if_the_frame_gives_a_warning(tmp_path):
    study = frame(tmp_path, "max_calls = 30")
    assert not askrel("check", study).stderr
    for command in (["check", "--extremes"], ["run"]):
        assert askrel(*command, study).stderr.count("error_if = 'analyze failed'") == 1
