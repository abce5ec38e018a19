"""What every registered method must do."""

import random

import numpy as np
import pytest
import torch
from scipy import stats
from threadpoolctl import threadpool_info

import askrel as ar
from askrel.methods import METHODS
from askrel.study import core_of
from helpers import advance, assert_right, resistance_and_load

PF = stats.norm.cdf(-2)
SAMPLING = {"mc", "subset", "is", "kde-is"}


def margin(x):
    return x["R"] - x["S"] - 1


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture
def make(method):
    usual = {"max_calls": 10**5, "tolerance": 0.3 if method in {*SAMPLING, "asvr"} else 0.15}
    return lambda **settings: ar.Study(resistance_and_load(), method, **usual | settings)


def assert_near(study):
    assert_right(study.result(), PF, within=core_of(study).description.settings.tolerance)


@pytest.mark.slow
def test_batches_told_in_any_order_and_twice(make):
    study, shuffle, out, seen = make(), random.Random(0), [], []
    while not study.done:
        trials = study.ask(shuffle.randint(1, 6))
        assert trials or out
        out, seen = out + trials, seen + trials
        shuffle.shuffle(out)
        for _ in range((len(out) + 1) // 2):
            trial = out.pop()
            study.tell(trial.id, margin(trial.x))
            study.tell(trial.id, margin(trial.x))
        assert study.pending == sorted(out, key=lambda trial: trial.id)
    assert [trial.id for trial in seen] == list(range(1, len(seen) + 1))
    assert len({tuple(trial.x.values()) for trial in seen}) == len(seen)
    assert study.ask() == []
    assert study.result().calls == len(seen) - len(out)
    assert_near(study)


@pytest.mark.slow
def test_a_large_batch_has_distinct_points_and_is_short_only_to_wait(make, method):
    study = make(tolerance=0.01)
    advance(study, margin, 10 if method not in ("mean-value", "form", "sorm") else 1)
    trials = study.ask(300) + study.ask(300)
    assert len({tuple(trial.x.values()) for trial in trials}) == len(trials)
    if METHODS[method].batched:
        assert (study.ask(), study.done) == ([], False)
        study.tell_many({trial.id: margin(trial.x) for trial in trials})
        assert study.ask() or study.done
    else:
        assert len(trials) == 600


@pytest.mark.slow
def test_solver_errors_are_counted_and_do_not_stop_it(make):
    study, calls = make(), 0
    while not study.done:
        for trial in study.ask():
            calls += 1
            if calls % 6 == 2:
                study.tell_error(trial.id, "no licence")
            else:
                study.tell(trial.id, margin(trial.x))
    result = study.result()
    assert (result.calls, result.errors) == (calls, (calls + 4) // 6)
    assert any("solver error" in warning for warning in result.warnings)
    assert_near(study)


@pytest.mark.slow
def test_restarts_change_nothing(make, method, tmp_path):
    through = "snapshot" if method in {*SAMPLING, "u", "eff"} else "store"  # a sync takes a while

    def curved(x):
        return margin(x) - 0.1 * (x["S"] - 2) ** 3

    def restarted(study):
        if through == "snapshot":
            return ar.Study.from_bytes(study.to_bytes())
        study.close()
        return ar.Study.open(tmp_path / "s.askrel")

    unbroken = make(seed=3)
    expected = advance(unbroken, curved, 10**5)
    study = make(seed=3, path=tmp_path / "s.askrel" if through == "store" else None)
    stride = 1 + len(expected) // 25
    for trial in expected:
        if trial.id % stride == 0:
            study = restarted(study)
        assert study.ask(1) == [trial]
        if trial.id % (3 * stride) == 0:
            study = restarted(study)
            study.result()
            assert study.ask(1) == [trial]
        study.tell(trial.id, curved(trial.x))
    assert restarted(study).result() == unbroken.result()


@pytest.mark.parametrize("budget", [1, 2, 11])
def test_the_budget_is_kept(make, budget):
    study = make(max_calls=budget)
    while not study.done:
        trials = study.ask(4)
        assert len(study.pending) + study.result().calls <= budget
        study.tell_many({trial.id: margin(trial.x) for trial in trials})
    result = study.result()
    assert study.ask() == []
    if budget == 11 and result.interval is None:  # FORM and its kin need no more
        assert result.converged and result.calls <= budget
    else:
        assert (result.calls, result.converged) == (budget, False)
        assert "max_calls" in result.reason
        assert result.interval[0] <= PF <= result.interval[1] if result.interval else not result.pf


def test_an_unused_option_is_an_error(make):
    with pytest.raises(ar.InputError, match=r"options\.no_such_option"):
        make(options={"no_such_option": 1})


def test_global_state_is_left_alone(make, method, tmp_path, monkeypatch):
    def state():
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return (
            random.getstate(),
            numpy_state,
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            torch.get_default_dtype(),
            np.geterr(),
            [pool["num_threads"] for pool in threadpool_info()],
        )

    monkeypatch.chdir(tmp_path)
    advance(make(), margin, 1)  # loads its libraries
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    before = state()
    advance(make(), margin, 56 if method == "asvr" else 14)
    after = state()
    torch.set_num_threads(threads)
    assert after == before
    assert not list(tmp_path.iterdir())
