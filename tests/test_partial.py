"""A run that lacks one output keeps the others, by every route."""

import io
import math
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import askrel as ar
from askrel.files.sheets import reading, writing
from askrel.remote import messages
from askrel.results import Failed
from askrel.solvers import kinds, outage
from askrel.solvers.base import Context
from askrel.study import core_of
from helpers import askrel, lines, resistance_and_load, result_of, study_file
from wire import Server, check_schema

FAILURE = "a > 1 or b > 1"
TRIAL = ar.Trial(1, {"x": 1.0})
PATTERNS = r"outputs = { a.pattern = 'a = (\S+)', b.pattern = 'b = (\S+)' }"
NO_A = "print(R, file=open(home / 'calls', 'a'), flush=True)\nprint('b =', 2)\n"


def known(outputs):
    return {name: value for name, value in outputs.items() if not math.isnan(value)}


def stored(study):
    return {id: (known(a.outputs), a.error) for id, a in core_of(study).answers().items()}


def asked(count=4):
    study = ar.Study(resistance_and_load(), "mc", failure=FAILURE)
    study.ask(count)
    return study


def run(home, table):
    return kinds.build(table, Context(home, ["x"], ["a", "b"])).run(TRIAL, home / "runs/1", "s")


@pytest.mark.parametrize(
    ("script", "outputs", "words"),
    [
        ("print('b = 2')", {"b": 2}, "a: nothing in the standard output matches the pattern 'a = "),
        ("print('a = ****  b = 2')", {"b": 2}, "a: '****' in the standard output is not a number"),
        ("print('a = NaN  b = 2')", {"b": 2}, "a is NaN"),
        ("print('c = 2')", {}, "; b: nothing in"),
        ("print('b = 2'); exit(1)", {}, "exited with status 1"),
    ],
)
def test_a_command(tmp_path, script, outputs, words):
    patterns = {name: {"pattern": rf"{name} = (\S+)"} for name in "ab"}
    value = run(tmp_path, {"command": ["{python}", "-c", script], "outputs": patterns})
    assert known(value.outputs) == outputs
    assert words in value.reason


@pytest.mark.parametrize(
    ("content", "order", "outputs"),
    [
        ("2 b", [], {"b": 2}),
        ("2 b", ["a", "b"], {"b": 2}),
        (" a\n2 b", [], {"b": 2}),
        ("2 b\nfailed a", [], {"b": 2}),
        ("nan a\n2 b", [], {"b": 2}),
        ("*****\n2", ["a", "b"], {"b": 2}),
        ("2", ["a", "b"], {}),  # which of the two?
        ("a\n2\nb\n3", [], {}),
        ("fail\n2 b", [], {}),
    ],
)
def test_a_dakota_driver(tmp_path, content, order, outputs):
    driver = ["{python}", "-c", f"open('results.out', 'w').write({content!r})"]
    assert known(run(tmp_path, {"driver": driver, "outputs": order}).outputs) == outputs


@pytest.mark.parametrize("gap", ["nan", "NaN", "null"])
def test_a_umbridge_model(tmp_path, gap):
    class Model(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(200)
            self.end_headers()
            sizes = '"models": ["m"], "inputSizes": [1], "outputSizes": [2]'
            self.wfile.write(f'{{{sizes}, "output": [[{gap}, 2]]}}'.encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Model) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        table = {"umbridge": f"http://127.0.0.1:{server.server_port}", "outputs": ["a", "b"]}
        value = run(tmp_path, table)
        server.shutdown()
    assert math.isnan(value["a"])
    assert value["b"] == 2


def settled_study(folder, calls):
    settings = f'failure = "{FAILURE}"\nmethod = "mc"\nmax_calls = {calls}'
    return study_file(folder, NO_A, settings, f"retries = 1\n{PATTERNS}")


def assert_all_are_results(study, calls):
    with ar.Study.open(study.with_suffix(".askrel")) as kept:
        assert [*stored(kept).values()] == [({"b": 2}, None)] * calls
    assert len(lines(study.with_name("calls"))) == calls


@pytest.mark.slow
def test_a_settled_run_is_not_retried_and_is_no_outage(tmp_path):
    study = settled_study(tmp_path, calls := outage.STREAK + 2)
    assert result_of("run", study)["pf"] == 1
    assert_all_are_results(study, calls)
    checked = askrel("check", study)
    assert "median point FAILS" in checked.stdout
    assert "an output is missing" in checked.stderr


@pytest.mark.slow
def test_nor_is_it_on_a_worker(tmp_path):
    study = settled_study(tmp_path, calls := outage.HOPELESS + 1)
    with Server(study) as server:
        assert "no result" not in askrel("worker", server.endpoint, study).stderr
    assert_all_are_results(study, calls)


@pytest.mark.slow
def test_the_wire(tmp_path):
    study = settled_study(tmp_path, 3)
    with Server(study) as server, ar.Client(server.endpoint) as client:
        trials = [client.ask(1)[0] for _ in range(3)]
        values = [Failed("no a", {"b": 2}), Failed("no a", {"b": 0}), {"a": math.nan, "b": 2}]
        entry = client._entry(trials[0], values[0])
        check_schema({"v": 1, "op": "tell", "results": [entry]}, "tell")
        # A released server wants exactly one of these, and ignores keys that it does not know.
        assert entry.keys() & {"value", "outputs", "error"} == {"error"}
        client.tell_many(zip(trials, values, strict=True))
    with ar.Study.open(study.with_suffix(".askrel")) as kept:
        assert [*stored(kept).values()] == [({"b": 2}, None), ({"b": 0}, "no a"), ({"b": 2}, None)]


@pytest.mark.parametrize("partial", [3, {"b": "two"}, {"": 1}])
def test_bad_partial_outputs_are_refused(partial):
    with pytest.raises(ar.InputError, match=r"partial|output"):
        messages._told({"id": 1, "error": "no a", "partial": partial})


@pytest.mark.slow
def test_dask_keeps_outputs_applies_the_rules_and_brings_back_a_doubtful_log(tmp_path):
    distributed = pytest.importorskip("distributed")
    script = """
trial = int(pathlib.Path.cwd().name)
open('job.log', 'w').write('it diverged' if trial == 3 else 'fine')
print('b =', 0 if trial == 2 else 2, 'a = 0' * (trial == 3))
"""
    settings = f'failure = "{FAILURE}"\nmethod = "mc"\nmax_calls = 3'
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        for name, rule, last in (("a", "", {"a": 0, "b": 2}), ("b", "error_if = 'diverged'", {})):
            (tmp_path / name).mkdir()
            study = study_file(tmp_path / name, script, settings, f"{rule}\n{PATTERNS}")
            said = askrel("run", study, "--dask", cluster.scheduler_address).stderr
            assert said.count("job.log has 'it diverged'") == 1
            assert ("warning:" in said) == (not rule)
            with ar.Study.open(study.with_suffix(".askrel")) as kept:
                found = [(outputs, bool(error)) for outputs, error in stored(kept).values()]
            assert found == [({"b": 2}, False), ({"b": 0}, True), (last, bool(rule))]


def test_gest():
    vocs = pytest.importorskip("gest_api.vocs")
    from askrel.gest import StudyGenerator

    study = ar.Study(resistance_and_load(), "mc", failure=FAILURE)
    names = vocs.VOCS(variables={"R": [0, 9], "S": [0, 9]}, observables=["a", "b"])
    generator = StudyGenerator(names, study)
    points = zip(generator.suggest(2), (2, 0), strict=True)
    generator.ingest([point | {"a": math.nan, "b": b} for point, b in points])
    assert stored(study) == {1: ({"b": 2}, None), 2: ({"b": 0}, "a is NaN")}


SHEET = b"id,a,b,error\n1,NaN,2,\n2,fail,2.5,\n3,,0.5,no crossing\n4,fail,-,\n5,0,nan,\n"


def test_a_table_and_its_export():
    study = asked(5)
    assert reading.take(study, SHEET).errors == 3
    assert stored(study) == {
        1: ({"b": 2}, None),
        2: ({"b": 2.5}, None),
        3: ({"b": 0.5}, "no crossing"),
        4: ({}, "a is 'fail'"),
        5: ({"a": 0}, "b is NaN"),
    }
    writing.write_evaluations(study, exported := io.StringIO())
    for again in (SHEET, exported.getvalue().encode()):
        assert reading.take(study, again).known == 5
    reading.take(other := asked(5), exported.getvalue().encode())
    assert stored(other) == stored(study)


@pytest.mark.parametrize("row", [b"1,nan,3", b"1,0,2", b"1,nan,nan"])
def test_a_row_that_differs_from_a_partial_result_is_refused(row):
    reading.take(study := asked(5), SHEET)
    with pytest.raises(ar.InputError, match="trial 1 already has another result"):
        reading.take(study, b"id,a,b\n" + row)


def test_a_row_that_was_stored_as_a_bare_error_can_still_be_told_again():
    (study := asked()).tell_error(1, "a is NaN")
    assert reading.take(study, b"id,a,b\n1,nan,2\n").known == 1
