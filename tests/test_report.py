"""The report and its plots, and a newcomer's first study."""

import math
import os
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import askrel as ar
from askrel import report
from askrel.methods import METHODS
from helpers import advance, askrel, margin, normals, resistance_and_load, result_of

NAME, MESSAGE = "<i>$\\frac{$&風", "</td><img src=x onerror=alert(1)>{{ 7 * 7 }}"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def page(study, folder):
    report.write(study, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def awkward():
    """A finished study with an awkward name, and a solver error."""
    study = ar.Study(normals(NAME, "b"))
    study.tell(study.ask(1)[0], 3.0)
    study.tell_error(study.ask(1)[0], MESSAGE)
    ar.run(study, lambda x: 3 - x[NAME] - 0.1 * x["b"] ** 2)
    return study


def test_the_figures_are_matplotlibs_and_its_settings_stay(awkward):
    before, calls = dict(matplotlib.rcParams), awkward.result().calls
    figures = report.figures(awkward)
    assert len(figures) == 7 and all(isinstance(figure, Figure) for figure in figures.values())
    runs, estimates = figures["convergence"].axes[0].lines[0].get_data()
    assert (runs[-1], estimates[-1]) == (calls, awkward.result().pf) and len(runs) > 4
    assert list(report.figures(awkward, ["importance"])) == ["importance"]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM and "ASKREL_ALL_TOOLS" not in os.environ, reason="needs Chromium")
def test_in_a_browser_the_plots_show_and_text_stays_text(awkward, tmp_path):
    assert "http" not in page(awkward, tmp_path).replace("http-equiv", "").split("base64,")[0]

    def chromium(*arguments):
        quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        quiet += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
        command = [CHROMIUM, *(f"--{flag}" for flag in quiet.split()), *arguments]
        command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)

    shot = tmp_path / "shot.png"
    dom = chromium("--dump-dom", f"--screenshot={shot}", "--window-size=900,1500").stdout
    assert dom.count("<img") == 7 == dom.count('<img src="data:') and "<i>" not in dom
    assert "&lt;img src=x onerror=alert(1)&gt;{{ 7 * 7 }}" in dom
    assert dom.index("The probability of failure") < dom.index("did not recur") < dom.index("<h2>")
    blue = np.abs(imread(shot)[..., :3] - np.array([0x21, 0x66, 0xAC]) / 255).max(-1) < 0.03
    assert blue.sum() > 300  # only the plots have this colour


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"u", "eff"}))
def test_any_method_has_a_report_at_any_stage(method, tmp_path):
    study = ar.Study(resistance_and_load(), method, tolerance=0.5, max_calls=5000)
    assert "There is no estimate" in (text := page(study, tmp_path)) and "still running" in text
    ar.run(study, lambda x: margin(x) - 1.5, vectorized=True)
    text = page(study, tmp_path)
    assert "<strong>Converged." in text and f"<td>{method}</td>" in text
    assert text.count("<img") >= (1 if method == "mean-value" else 4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "form", "mc"])
@pytest.mark.parametrize("value", [1.0, -math.inf, math.nan])
def test_a_study_that_learnt_nothing_has_a_report(method, value, tmp_path):
    study = ar.Study(normals("x"), method, max_calls=12)
    advance(study, lambda x: value, 12)
    assert "<strong>Not converged" in page(study, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "form"])
def test_designs_and_quantiles_lead_with_their_own_answers(method, tmp_path):
    ar.run(
        study := ar.Study(normals("x"), method, failure="y > ?", target=0.0013499),
        lambda x: 10 * x["x"],
    )
    assert any(f"y &gt; {start}" in page(study, tmp_path) for start in ("30.", "29.9"))
    inputs = {"x": ar.Normal(mean=0, std=1), "size": ar.Design(low=1, high=5)}
    study = ar.Study(inputs, method, cost="size", constraints=[{"beta": 3}], max_calls=14)
    ar.run(study, lambda x: x["size"] - x["x"])
    assert any(f"size = {start}" in page(study, tmp_path) for start in ("3.0", "2.9"))


def test_a_report_never_replaces_a_store(tmp_path):
    study = ar.Study(normals("x"), path=tmp_path / "s.askrel")
    with pytest.raises(ar.InputError, match=r"ends in \.html"):
        report.write(study, tmp_path / "s.askrel")


def test_a_result_reads_well_in_a_terminal_and_a_notebook():
    result = ar.Result(1e-3, 3.09, (9e-4, 1.1e-3), 40, False, "Not yet.", [MESSAGE + "\x1b"])
    assert "95 % interval  0.0009 to 0.0011\nsolver runs    40\nconverged      NO" in repr(result)
    assert "\x1b" not in repr(result) and "&lt;img" in result._repr_html_()


@pytest.mark.slow
def test_init_writes_a_study_that_runs_to_a_report(tmp_path):
    path = tmp_path / "new folder" / "my beam.toml"
    askrel("init", path)
    assert "exists already" in askrel("init", path, status=2).stderr
    assert result_of("run", path)["converged"]
    assert str(path.with_suffix(".html")) in askrel("report", path).stdout
    assert "sag &gt; 0.06" in path.with_suffix(".html").read_text("utf-8")
