import math
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import askrel as ar
from helpers import R_MINUS_S_PF, advance, assert_right, margin, resistance_and_load


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.askrel"


def test_a_new_study_knows_nothing():
    result = ar.Study(resistance_and_load()).result()
    assert (result.pf, result.interval, result.calls, result.converged) == (None, (0, 1), 0, False)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda study: study.tell(1, 2.0), "different result"),
        (lambda study: study.tell_error(1, "late"), "different result"),
        (lambda study: study.tell(9, 1.0), "no trial 9"),
        (lambda study: study.tell(2.5, 1.0), "whole number"),
        (lambda study: study.tell(2, "1.0"), "real number"),
        (lambda study: study.tell(2, None), "real number"),
        (lambda study: study.tell(2, np.ones((2, 2))), "flat array"),
        (lambda study: study.tell(2, {"h": 1.0}), "needs the output g"),
        (lambda study: study.tell_many({2: 1.0, 9: 1.0}), "no trial 9"),
        (lambda study: study.tell_many([(2, 1.0), (2, 2.0)]), "different result"),
        (lambda study: study.add({"R": 1.0}, 1.0), "no value for S"),
        (lambda study: study.add({"R": 1.0, "S": 1.0, "s": 1.0}, 1.0), "Did you mean 'S'"),
        (lambda study: study.add({"R": -1.0, "S": 1.0}, 1.0), "outside the range"),
        (lambda study: study.add({"R": 1.0, "S": 1.0, "k": 3}, 1.0), "constant 2"),
        (lambda study: study.ask(0), "from 1"),
    ],
)
def test_a_refused_call_changes_nothing(call, words):
    study = ar.Study({"R": ar.Lognormal(mean=5, cov=0.1), "S": stats.norm(), "k": 2})
    study.ask(2)
    study.tell(1, 1.0)
    before = study.to_bytes()
    with pytest.raises(ar.InputError, match=words):
        call(study)
    assert study.to_bytes() == before


def test_any_kind_of_number_is_taken():
    study = ar.Study(resistance_and_load(), seed=np.int64(4), max_calls=1e3)
    first, *_ = study.ask(np.int32(4))
    study.tell(first, np.float32(1.5))
    study.tell(1.0, {"g": 1.5})
    study.tell_many([(np.int64(2), np.array([2.0])), (3, -math.inf), (4, {"g": 1, "t": math.nan})])
    assert (study.result().calls, study.result().errors) == (4, 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "aut"}, "Did you mean 'auto'"),
        ({"tolerance": 10}, "tolerance: should be less than 1"),
        ({"max_calls": 0}, "max_calls"),
        ({"seed": True}, "seed"),
        ({"device": "mps"}, "'cuda'"),
        ({"options": {"kernel": "cubic"}}, "options.kernel"),
    ],
)
def test_a_bad_setting_is_named(settings, words):
    with pytest.raises(ar.InputError, match=words):
        ar.Study(resistance_and_load(), **settings)


def test_runs_that_the_user_has_are_used():
    study = ar.Study(resistance_and_load())
    for r, s in np.random.default_rng(0).normal((5, 2), 1.5, (30, 2)):
        study.add({"R": r, "S": s}, r - s)
    result = study.result()
    assert (result.calls, result.converged) == (30, False)
    assert result.pf == pytest.approx(R_MINUS_S_PF, rel=0.1)


@pytest.mark.slow
def test_edits_keep_the_evaluations(path):
    ar.run(ar.Study(resistance_and_load(), path=path), margin)
    calls = ar.Study.open(path).result().calls
    study = ar.Study.open(path, failure="g <= 0.5", method="u", tolerance=0.2, max_calls=500)
    assert (study.result().calls, study.done) == (calls, False)
    assert_right(ar.run(study, margin), stats.norm.cdf(-2.5), within=0.2)
    inputs = {"S": ar.Normal(mean=1.5, std=0.6), "R": ar.Normal(mean=5, std=0.8)}
    assert_right(ar.run(ar.Study.open(path, inputs=inputs), margin), R_MINUS_S_PF, within=0.2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"failure": "sag > 1"}, "sag is not among"),
        ({"inputs": {"R": stats.norm(), "k": 2}}, "S added or removed"),
        ({"inputs": {"R": stats.norm(), "S": stats.norm(), "k": 3}}, "inputs.k: was 2"),
        ({"maxcalls": 5}, "Did you mean 'max_calls'"),
    ],
)
def test_an_edit_that_voids_the_evaluations_is_refused(path, change, words):
    advance(ar.Study({"R": stats.norm(), "S": stats.norm(), "k": 2}, path=path), margin, 2)
    before = path.read_bytes()
    with pytest.raises(ar.InputError, match=words):
        ar.Study.open(path, **change)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_run_uses_processes():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert_right(ar.run(ar.Study(resistance_and_load()), margin, 2, pool), R_MINUS_S_PF)


def test_run_stops_when_nothing_works_and_goes_on_once_mended():
    study = ar.Study(resistance_and_load())
    with pytest.raises(ar.SolverError, match=r"first 5 runs.*KeyError: 'T'"):
        ar.run(study, lambda x: x["T"])
    result = ar.run(study, margin)
    assert_right(result, R_MINUS_S_PF)
    assert (result.errors, result.warnings) == (5, [])


def test_run_takes_up_the_trial_that_an_interrupt_left():
    def interrupted(_):
        raise KeyboardInterrupt

    study = ar.Study(resistance_and_load(), max_calls=3)
    with pytest.raises(KeyboardInterrupt):
        ar.run(study, interrupted)
    assert len(study.pending) == 1
    assert (ar.run(study, margin).calls, study.pending) == (3, [])


def test_run_asks_and_tells_through_a_subclass():
    heard = []

    class Logged(ar.Study):
        def ask(self, n=None):
            heard.append("ask")
            return super().ask(n)

        def tell(self, id, value):
            heard.append("tell")
            super().tell(id, value)

    study = Logged.from_bytes(Logged(resistance_and_load(), "mc", max_calls=3).to_bytes())
    assert ar.run(study, margin).calls == heard.count("tell") == 3
    assert heard[0] == "ask"


def test_tell_does_not_import_torch(path):
    ar.Study(resistance_and_load(), path=path).ask(1)
    code = (
        "import sys, askrel, askrel.cli\n"
        f"askrel.Study.open({str(path)!r}).tell(1, 3.0)\n"
        "sys.exit('torch' in sys.modules or 'scipy.special' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert ar.Study.open(path).pending == []


@pytest.mark.slow
@pytest.mark.parametrize(("errors", "workers"), [("unknown", 1), ("fail", 3)])
def test_an_outage_stops_the_run_and_is_not_learnt_as_a_region(errors, workers):
    study, calls = ar.Study(resistance_and_load(), errors=errors), []

    def function(x):
        calls.append(x)
        if len(calls) > 10:
            raise OSError("no licence")
        return margin(x)

    with pytest.raises(ar.SolverError, match=r"stopped working.*no licence"):
        ar.run(study, function, workers)
    assert study.result().calls == len(calls) < 30
    assert study.result().error_probability == 0
    assert_right(ar.run(study, margin), R_MINUS_S_PF)
