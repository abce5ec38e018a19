"""askrel check --extremes."""

import re
import tomllib

import pytest
from scipy import stats

from askrel.cli import extremes
from helpers import askrel, lines, study_file

COUNTED = "print(R, S, file=open(home / 'calls', 'a'), flush=True)\n"
# R is 1 at -5 scores, and S is 5 at +5.
LIMITED = COUNTED + "assert R > 1, 'R is too low'\nassert S < 5, 'S is too high'\nprint(R - S)"


def check(study):
    return askrel("check", study, "--extremes")


def points(folder):
    return [tuple(map(float, line.split())) for line in lines(folder / "calls")]


def test_each_input_is_taken_alone_to_each_side(tmp_path):
    said = check(study_file(tmp_path, COUNTED + "print(R - S)")).stdout
    expected = [(5, 2), (0.2, 2), (9.8, 2), (5, -1.6), (5, 5.6)]
    assert points(tmp_path) == [pytest.approx(point) for point in expected]
    assert said.index("4 runs, and 6 more") < said.index("R = 0.2") < said.index("every extreme")
    assert "valid =" not in said
    assert not (tmp_path / "study.askrel").exists()


@pytest.mark.slow
def test_the_inputs_at_fault_are_named_and_the_suggestion_cures_them(tmp_path):
    said = check(study_file(tmp_path, LIMITED, 'failure = "g < 0.1"')).stdout
    assert len(points(tmp_path)) == 1 + 4 + 2 * extremes.BISECTIONS
    found = re.findall(
        r"(\w) is at fault.* works at (\S+), and fails at (\S+)\. .* (\S+)\.\n", said
    )
    (r, *low), (s, *high) = ((name, *map(float, figures)) for name, *figures in found)
    assert (r, s) == ("R", "S")
    assert 0.92 < low[1] <= 1 < low[0] < 1.08
    assert 4.94 < high[0] < 5 <= high[1] < 5.06
    assert [low[2], high[2]] == pytest.approx([stats.norm.sf(5)] * 2, rel=0.35)
    assert "R is too low" in said
    assert "For R, S, the errors begin among failures" in said

    (line,) = re.findall("valid = .*", said)
    assert re.fullmatch(r"R > 1\.\d+ and S < 4\.\d+", tomllib.loads(line)["valid"])
    again = check(study_file(tmp_path, LIMITED, line)).stdout
    assert again.count("the edge of valid") == 2
    assert "every extreme" in again


@pytest.mark.slow
def test_it_keeps_inside_valid_and_adds_to_it(tmp_path):
    said = check(study_file(tmp_path, LIMITED, 'valid = "R > S + 1 or R > 20"')).stdout
    assert all(R > S + 1 for R, S in points(tmp_path))
    assert min(R - S for R, S in points(tmp_path)) == pytest.approx(1, abs=1e-3)
    assert "at fault" not in said
    said = check(study_file(tmp_path, LIMITED, 'valid = "R > 2 or R < -9"')).stdout
    assert 'valid = "(R > 2 or R < -9) and S < 4.' in said


@pytest.mark.slow
def test_a_design_variable_goes_to_its_bounds(tmp_path):
    settings = 'cost = "R"\nconstraints = [{ failure = "g < 0", pf = 1e-3 }]'
    study = study_file(tmp_path, COUNTED + "assert R < 8\nprint(R - S)", settings)
    law = 'dist = "normal", mean = 5.0, std = 0.8'
    study.write_text(study.read_text().replace(law, 'dist = "design", low = 3, high = 9'))
    said = check(study).stdout
    assert points(tmp_path)[1:3] == [(3, 2), (9, 2)]
    assert re.search(r"R is at fault: .* fails at 8\.0.* Narrow its bounds", said)
    assert "valid =" not in said


@pytest.mark.slow
def test_far_runs_that_diverge_in_silence_give_one_warning(tmp_path):
    study = study_file(tmp_path, "print('analysis failed' * (R < S))\nprint(abs(R - S))")
    assert check(study).stderr.count("error_if = 'analysis failed'") == 1


@pytest.mark.parametrize(
    ("works", "fails", "bound"),
    [(0.496875, 0.500156, "0.496"), (1.3e9, -2e9, "2000000000"), (-2.1234, -2.2, "-2.12")],
)
def test_a_bound_is_rounded_to_the_side_that_works(works, fails, bound):
    assert extremes._round_bound(works, fails) == bound
