"""What every registered method must do."""

import random

import numpy as np
import pytest
import torch

import askrel as ar
from askrel.methods import METHODS
from helpers import R_MINUS_S_PF, advance, assert_right, margin, resistance_and_load


@pytest.fixture(params=METHODS)
def make(request):
    return lambda **settings: ar.Study(resistance_and_load(), request.param, **settings)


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
    assert_right(study.result(), R_MINUS_S_PF)


def test_a_large_batch_is_filled_with_distinct_points(make):
    study = make()
    advance(study, margin, 10)
    trials = study.ask(300) + study.ask(300)
    assert len({tuple(trial.x.values()) for trial in trials}) == 600


def test_solver_errors_are_counted_and_do_not_stop_it(make):
    study, calls = make(), 0
    while not study.done:
        for trial in study.ask():
            calls += 1
            if calls % 6 == 0:
                study.tell_error(trial.id, "no licence")
            else:
                study.tell(trial.id, margin(trial.x))
    result = study.result()
    assert (result.calls, result.errors) == (calls, calls // 6)
    assert any("solver error" in warning for warning in result.warnings)
    assert_right(result, R_MINUS_S_PF)


@pytest.mark.parametrize("through", ["store", "snapshot"])
def test_a_restart_at_every_step_changes_nothing(make, through, tmp_path):
    def curved(x):
        return margin(x) - 0.1 * (x["S"] - 2) ** 3

    def restarted(study):
        if through == "snapshot":
            return ar.Study.from_bytes(study.to_bytes())
        study.close()
        return ar.Study.open(tmp_path / "s.askrel")

    unbroken = make(seed=3)
    expected = advance(unbroken, curved, 1000)
    study = make(seed=3, path=tmp_path / "s.askrel")
    for trial in expected:
        study = restarted(study)
        assert study.ask(1) == [trial]
        if trial.id % 3 == 0:
            study = restarted(study)
            study.result()
            assert study.ask(1) == [trial]
        study.tell(trial.id, curved(trial.x))
    assert restarted(study).result() == unbroken.result()


@pytest.mark.parametrize("budget", [1, 5, 11])
def test_the_budget_is_kept(make, budget):
    study = make(max_calls=budget)
    while not study.done:
        trials = study.ask(4)
        assert len(study.pending) + study.result().calls <= budget
        study.tell_many({trial.id: margin(trial.x) for trial in trials})
    result = study.result()
    assert (result.calls, result.converged, study.ask()) == (budget, False, [])
    assert "max_calls" in result.reason
    assert result.interval[0] <= R_MINUS_S_PF <= result.interval[1]


def test_an_unused_option_is_an_error(make):
    with pytest.raises(ar.InputError, match=r"options\.no_such_option"):
        make(options={"no_such_option": 1})


def test_global_state_is_left_alone(make):
    def state():
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return (
            random.getstate(),
            numpy_state,
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
        )

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    before = state()
    advance(make(), margin, 11)
    after = state()
    torch.set_num_threads(threads)
    assert after == before
