"""Judging a run by its log, and quoting the line that tells."""

import json
import re
import tomllib

import pytest

import askrel as ar
from askrel.files.studyfile import StudyFile
from askrel.report import page
from askrel.results import Failed
from askrel.solvers import kinds, logs, symptoms
from askrel.solvers.base import Context, digest
from helpers import askrel, lines, resistance_and_load, study_file
from wire import Server

TRIAL = ar.Trial(1, {"x": 1.0})
SECOND_DIVERGES = """
print(R, file=open(home / 'calls', 'a'), flush=True)
if len(open(home / 'calls').readlines()) in (2, 3):
    print("step 7: Newton failed to converge")
print(R - S)
"""


def solver(home, script, key="command", **table):
    (home / "solve.py").write_text(f"import sys\nfrom pathlib import Path\n{script}")
    return kinds.build({key: ["{python}", "solve.py"], **table}, Context(home, ["x"], ["g"]))


def run(home, script, key="command", **table):
    return solver(home, script, key, **table).run(TRIAL, home / "runs/1", "study")


@pytest.mark.parametrize(
    ("script", "file"),
    [
        ("print('  it blew up at 3')", "stdout.log"),
        ("print('it blew up at 3', file=sys.stderr)", "stderr.log"),
        ("Path('log').write_text('start\\nit blew up at 3\\nend')", "log"),
        ("Path('Job.LOG').write_text('it \\x1b[31mblew\\x1b[0m up at 3')", "Job.LOG"),
        ("Path('out').write_text('it blew up at 3\\n2.5')", "out"),
        ("print('it blew up at 3'); sys.exit(4)", "stdout.log"),
    ],
)
def test_error_if_makes_an_error_and_keeps_no_output(tmp_path, script, file):
    script = f"Path('out').write_text('2.5')\n{script}"
    value = run(tmp_path, script, error_if="blew up", outputs={"g": {"file": "out"}})
    assert f"{file} has 'it blew up at 3'" in value.reason
    assert not value.outputs


def test_inputs_and_other_files_are_no_log_unless_the_run_writes_over_them(tmp_path):
    for name in ("old.log", "deck.log"):
        (tmp_path / name).write_text("it blew up {x}")
    table = {"error_if": "blew up", "files": ["old.log"], "templates": ["deck.log"]}
    script = "Path('notes.txt').write_text('it blew up'); Path('dir.log').mkdir(); print(2.5)"
    assert run(tmp_path, script, **table) == {"g": 2.5}
    script = "Path('old.log').write_text('it blew up again'); print(2.5)"
    assert "blew up again" in run(tmp_path, script, **table).reason


def test_require(tmp_path):
    assert run(tmp_path, "print('Job finished\\n2.5')", require="^Job finished$") == {"g": 2.5}
    value = run(tmp_path, "print('2.5')", require="^Job finished$")
    assert "matches require = '^Job finished$'" in value.reason
    assert not value.outputs


def test_a_dakota_driver_is_judged_by_its_log_but_not_its_parameters(tmp_path):
    script = "Path(sys.argv[2]).write_text('2.5 g'); print('it blew up')"
    assert "it blew up" in run(tmp_path, script, "driver", error_if="blew").reason
    assert run(tmp_path, script, "driver", error_if="variables") == {"g": 2.5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_log_in_any_encoding(tmp_path, encoding, ending):
    content = ending.join(["first", *["20 °C"] * 30_000, "Error: Träger", "last", ""])
    (tmp_path / "log").write_bytes(content.encode(encoding))
    assert logs.search(tmp_path, ["log"], "^first$").text == "first"
    assert logs.search(tmp_path, ["log"], "Träger$").text == "Error: Träger"
    assert symptoms.cause(logs.endings(tmp_path, ["log"])).text == "Error: Träger"


@pytest.mark.parametrize("shift", [-12, -5, 0, 1])
def test_a_huge_log_is_searched_whole_and_across_its_blocks(tmp_path, shift):
    filler = "." * (logs._BLOCK + shift - 1) + "\n"
    (tmp_path / "log").write_text(f"{filler}it blew\nup\n{filler}{'.' * 3 * logs._BLOCK} the end")
    assert logs.search(tmp_path, ["log"], r"^it blew\nup$").text == "it blew"
    assert logs.search(tmp_path, ["log"], "the end").text.endswith(".. the end")
    assert logs.search(tmp_path, ["log"], "absent") is None


@pytest.mark.parametrize("key", ["error_if", "require"])
@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("*ERROR", "is not a regular expression.*backslash"),
        ("", "matches empty text"),
        ("diverged|", "matches empty text"),
        ("\bERROR", "holds a backspace"),
        (["a"], "should be a valid string"),
    ],
)
def test_a_useless_pattern_is_refused(tmp_path, key, pattern, words):
    with pytest.raises(ar.InputError, match=f"solver.{key}: {words}"):
        solver(tmp_path, "", **{key: pattern})


@pytest.mark.parametrize("key", ["error_if", "require"])
def test_umbridge_has_no_log(tmp_path, key):
    with pytest.raises(ar.InputError, match=f"solver.{key}: a UM-Bridge model has no log"):
        kinds.build({"umbridge": "http://127.0.0.1:1", key: "a"}, Context(tmp_path, ["x"], ["g"]))


def test_the_rules_leave_the_fingerprint_and_the_ticket_as_they_were(tmp_path):
    script = f"print('ran', file=open({str(tmp_path / 'calls')!r}, 'a')); print('it blew up\\n2.5')"
    plain = solver(tmp_path, script)
    assert [*plain.fingerprint] == ["command", "templates", "files", "program", "outputs.g"]
    assert plain.run(TRIAL, tmp_path / "runs/1", "study") == {"g": 2.5}
    parts = {key: plain.fingerprint[key] for key in ("command", "files", "program", "templates")}
    ticket = json.loads((tmp_path / "runs/1/.askrel/job.json").read_text())["ticket"]
    assert ticket == digest(json.dumps(["study", 1, TRIAL.x, parts]))
    assert "it blew up" in run(tmp_path, script, error_if="blew").reason
    assert lines(tmp_path / "calls") == ["ran"]  # it was read again, not run again


@pytest.mark.slow
def test_a_run_warns_once_and_a_new_rule_does_not_pass_in_silence(tmp_path):
    def with_rule(rule):
        return study_file(tmp_path, SECOND_DIVERGES, 'max_calls = 4\nmethod = "mc"', rule)

    (warning,) = re.findall("warning: .*", askrel("run", with_rule("")).stderr)
    assert "study.runs/000002" in warning
    assert "step 7: Newton failed to converge" in warning
    rule = warning.partition("[solver]: ")[2]
    assert tomllib.loads(rule) == {"error_if": "failed to converge"}

    refusal = askrel("run", with_rule(rule), status=2).stderr
    assert re.search("error_if is new.* 2 would now be errors: trial 2, 3.*--same-results", refusal)

    both = askrel("run", with_rule(f"{rule}\nfiles = ['solver.py']"), status=2).stderr
    assert re.search("solver.files changed.*solver.error_if is new", both)

    def accepts(rule, same_results=False):
        try:
            StudyFile(with_rule(rule)).open_for_solver(same_results, pytest.fail).close()
        except ar.InputError:
            return False
        return True

    assert not accepts("require = 'e'")
    assert accepts(rule, same_results=True)
    assert accepts(rule)
    assert not accepts("error_if = 'other'")
    assert accepts("")
    assert not accepts(rule)  # results may have come in while it was away


@pytest.mark.slow
def test_check_warns_unless_there_is_an_error_if(tmp_path):
    script = "print('The solution diverged'); print(R - S)"
    assert "error_if = 'diverged'" in askrel("check", study_file(tmp_path, script)).stderr
    assert not askrel("check", study_file(tmp_path, script, solver="error_if = 'x'")).stderr


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["", "error_if = 'failed to converge'"])
def test_a_worker_applies_the_rule_or_warns(tmp_path, rule):
    study = study_file(tmp_path, SECOND_DIVERGES, 'max_calls = 4\nmethod = "mc"', rule)
    with Server(study) as server:
        said = askrel("worker", server.endpoint, study).stderr
        assert server.call("status")["errors"] == (2 if rule else 0)
    assert said.count("warning:") == (0 if rule else 1)


@pytest.mark.parametrize(
    ("log", "line"),
    [
        (
            " *ERROR in step: the load\n        is too large\n *ERROR: fatal, so it stops\n",
            "*ERROR in step: the load is too large",
        ),
        (
            'Traceback (most recent call last):\n  File "a.py", line 2, in f\n'
            '    raise ValueError(f"bad {E}")\nValueError: bad -3.0\ncleaning up\n',
            "ValueError: bad -3.0",
        ),
        ("relative error: 1.2e-05\nNo error: go on\nfatal: no mesh\nbye", "fatal: no mesh"),
        ("cannot find fonts\nWARNING: failed to converge\nbye", "WARNING: failed to converge"),
        ("reading\nlicence checkout failed\nbye", "licence checkout failed"),
        ("0 errors, 0 failed\nbye", None),
    ],
)
def test_the_line_that_gives_the_cause(log, line):
    found = symptoms.cause({"log": log})
    assert (found and found.text) == line


def test_a_traceback_is_quoted_and_so_is_a_last_line_with_nothing_to_tell(tmp_path):
    script = "import atexit; atexit.register(print, 'bye', file=sys.stderr); 1 / 0"
    assert "stderr.log has 'ZeroDivisionError: division by zero'" in run(tmp_path, script).reason
    assert "stdout.log ends: 'bye'" in run(tmp_path, "print('hello\\nbye'); sys.exit(1)").reason


@pytest.mark.parametrize(
    "log",
    [
        "iteration 2\n no convergence\n",
        " divergence; the increment size is decreased to 6.25e-02\n",
        "Warning: singular matrix: check node 3\nWarning: gmin stepping failed\n",
        "diverged = false\n0 diverged\nthe flow has not diverged\nconvergence failure count: 0\n",
    ],
)
def test_the_words_of_a_healthy_run_raise_no_warning(log):
    assert symptoms.divergence({"log": log}) is None


@pytest.mark.parametrize(
    "log", ["run simulation(s) aborted", "It didn't converge", " *ERROR: too small", "DIVERGED"]
)
def test_the_suggested_pattern_can_be_pasted_and_matches(log):
    pattern = symptoms.divergence({"log": f"start\n{log}\nend"})[1]
    assert re.search(logs.checked(tomllib.loads(f"a = '{pattern}'")["a"]), log)


def test_the_report_groups_reasons_that_differ_in_numbers_and_folders():
    study = ar.Study(resistance_and_load(), "mc")
    reasons = [
        "sag1: norm  6.02 at step 19; see a.runs/000001",
        "sag2: norm 6.02 at step 19; see a.runs/000002",
        "sag1: norm -1.5e+10 at step 3; see a.runs/000003-9f3c00ab-2",
        *(f"kind {letter}" for letter in "abcdefghijklmno"),
    ]
    study.tell_many(zip(study.ask(len(reasons)), map(Failed, reasons), strict=True))
    rows = page._messages(study)
    assert rows[:2] == [(2, "1, 3", reasons[0]), (1, "2", reasons[1])]
    assert sum(count for count, _, _ in rows) == len(reasons)
