"""Tables and JSON in output files, vectors in decks, and what askrel check says of them."""

import json
import math

import pytest

import askrel as ar
from askrel.cli import local
from askrel.parsing.validation import validated
from askrel.results import Failed
from askrel.solvers import kinds, outputs, sources
from askrel.solvers.base import Context
from askrel.solvers.outputs import Output
from askrel.solvers.templates import Template

NAN = math.nan
ROW = r"^ +\d+ +(\S+)"
INCREMENTS = """\
 stresses at time 0.5E+00

   1  1.0E+00
   2 -2.0E+00

 forces at time 0.5E+00

   1  7.0E+00

 stresses at time 1.0E+00

   1  2.0D+00
   2 -4.0E+00
   3  3.0-100

 forces at time 1.0E+00

   1  9.0E+00
"""
STRESSES = {"pattern": ROW, "after": "stresses", "until": "forces"}
FREQUENCIES = """\
     E I G E N V A L U E   O U T P U T
 MODE NO    EIGENVALUE      FREQUENCY
      1   0.27E+06   0.52E+03   0.83E+02
      2   0.10E+08   0.32E+04   0.51E+03
     P A R T I C I P A T I O N   F A C T O R S
 MODE NO.   X-COMPONENT     Y-COMPONENT     Z-COMPONENT
      1   0.11E-17   0.69E-01   0.40E-36
     E I G E N V A L U E    N U M B E R     1
      1   0.1   0.2   0.3
"""
FIRST_FREQUENCY = r"^ +1 +\S+ +\S+ +(\S+)"
DOCUMENT = json.dumps(
    {
        "results": {
            "stress": [1, -3.5, 2],
            "ok": True,
            "none": [],
            "gap": [1, None, "n/a"],
            "u": "inf",
        },
        "steps": [{"f": 1, "s": [1, 2]}, {"f": 2, "s": [3, 4]}],
        "a.b": {"c": 5},
    },
    indent=1,
)


def output(**table):
    return validated(Output, table, "solver.outputs.y")


def read(content, **table):
    return output(**table).read(content, "y")


def same(value):
    return pytest.approx(value, rel=1e-15, abs=0, nan_ok=True)


@pytest.mark.parametrize("until", ["forces", "^$", r"^\s*$", r"\n\n", "^ [a-z]"])
@pytest.mark.parametrize(
    ("match", "value"),
    [
        *[("all", [2, -4, 3e-100]), ("max", 2), ("min", -4), ("maxabs", 4)],
        *[("first", 2), ("last", 3e-100), (2, -4), ("2", -4)],
    ],
)
def test_the_last_block_is_read(until, match, value):
    assert read(INCREMENTS, **STRESSES | {"until": until, "match": match}).value == same(value)


def test_either_bound_may_be_left_out():
    assert read(INCREMENTS, pattern=ROW, after="forces", match="all").value == [9]
    assert read(INCREMENTS, pattern=ROW, until="forces", match="all").value == [1, -2]
    assert read(INCREMENTS, pattern=ROW, after=r"(?s)\A.*?stresses", until="^$").value == -2


@pytest.mark.parametrize(
    ("content", "change", "words"),
    [
        (INCREMENTS, {"after": "strains"}, "matches after = 'strains'"),
        (INCREMENTS, {"until": "strains"}, "after line 10 matches until"),
        (INCREMENTS[:-40], {"match": "max"}, "cut short"),
        (INCREMENTS + " stresses\n\n forces\n   1 5\n", {"match": "all"}, "from line 19 to 21"),
        (INCREMENTS, {"match": 4}, "has only 3"),
    ],
)
def test_no_other_table_is_read_instead(content, change, words):
    with pytest.raises(ar.InputError, match=words):
        read(content, **STRESSES | change)


@pytest.mark.parametrize("pattern", [ROW, r"^\s*\d+\s+(\S+)", r"^ +\d+ +([-+.\dE]+)"])
@pytest.mark.parametrize("gap", [" ********", "*********", "      NaN", "     -nan"])
def test_a_row_with_no_number_keeps_its_place(pattern, gap):
    content = "*** 3 ***\n" + INCREMENTS.replace(" -4.0E+00", gap).replace("\n\n", "\n*****\n")
    table = STRESSES | {"pattern": pattern}
    value, problem = read(content, **table, match="all")
    assert value == same([2, NAN, 3e-100])
    assert "entry 1" in problem
    assert "line 14" in problem
    assert read(content, **table, match=3).value == 3e-100
    for match in ("max", "min", "maxabs"):
        with pytest.raises(ar.InputError, match="line 14"):
            read(content, **table, match=match)


def test_an_infinity_in_another_column_is_not_the_entry():
    content = " 1 2.0 3.0\n 2 -Inf 4.0\n"
    assert read(content, pattern=r"^ \d [\d.]+ (\S+)", match="all").value == same([3, NAN])


def test_stars_that_join_two_columns_do_not_shift_them():
    content = " 1 2.0 3.0 4.0\n 2 2.0**** 4.0\n 3 2.0 3.0 ***\n"
    assert read(content, pattern=r"^ \d +\S+ +(\S+)", match="all").value == same([3, NAN, 3])
    assert read(content, pattern=r"^ 1 +\S+ +([\d.]+)", match="all").value == [3]


@pytest.mark.parametrize(
    ("content", "table", "value"),
    [
        ("solving\n1 2.5D0 -3\n", {}, [1, 2.5, -3]),
        ("1, nan, ****", {}, [1, NAN, NAN]),
        ("[1,2,null]", {}, [1, 2, NAN]),
        ("[1. 2.]", {}, [1, 2]),
        ("[4]", {}, [4]),
        ('log\n{"x": 0, "y": [1, 2]}', {}, [1, 2]),
        ("[1. 2.\n 3.]\n", {"match": "all"}, [1, 2, 3]),
        ("No.\n1\n1,5\n", {"match": "all"}, [NAN, 1, NAN]),
        ('[INFO] a\n{"y": 1}\n{\n "y": 2\n}\ndone', {"key": "y"}, 2),
    ],
)
def test_the_standard_output_may_be_an_array(content, table, value):
    assert read(content, **table).value == same(value)


@pytest.mark.parametrize("line", ["1,5", "u = 1", "3. 4.]", "[1 ... 9]", "[]", "*****", "no 1"])
def test_other_lines_are_no_array(line):
    with pytest.raises(ar.InputError, match="not a number"):
        read(line)


def test_an_array_has_a_limit_and_its_greatest_entry_has_none(monkeypatch):
    monkeypatch.setattr(outputs, "MAX_ENTRIES", 2)
    with pytest.raises(ar.InputError, match="more than 2 entries"):
        read("1\n3\n2", match="all")
    assert read("1\n3\n2", match="max").value == 3


@pytest.mark.parametrize(
    ("key", "table", "value"),
    [
        ("results.stress", {}, [1, -3.5, 2]),
        ("results.stress", {"match": "maxabs"}, 3.5),
        ("results.stress", {"match": "last"}, 2),
        ("results.stress", {"match": 2}, -3.5),
        ("results.stress[1]", {}, -3.5),
        ("results.ok", {}, 1),
        ("results.u", {}, math.inf),
        ("results.gap", {}, [1, NAN, NAN]),
        ("steps[-1].s", {}, [3, 4]),
        ("steps.0.f", {}, 1),
        ("steps[*].s[0]", {}, [1, 3]),
        ("a.b.c", {}, 5),
    ],
)
def test_a_key_is_read(key, table, value):
    assert read(DOCUMENT, file="o.json", key=key, **table).value == same(value)


@pytest.mark.parametrize(
    ("content", "table", "words"),
    [
        (DOCUMENT, {"key": "results.stres"}, "results has no key 'stres'. Did you mean 'stress'"),
        (DOCUMENT, {"key": "results"}, "an object with the keys 'stress'"),
        (DOCUMENT, {"key": "steps[2].f"}, "steps has 2 entries"),
        (DOCUMENT, {"key": "steps.f"}, "steps is a list"),
        (DOCUMENT, {"key": "steps[*].s"}, "entry 0 .* is a list"),
        (DOCUMENT, {"key": "results.none"}, "empty"),
        (DOCUMENT, {"key": "results.ok.x"}, "results.ok is True"),
        (DOCUMENT, {"key": "results.gap", "match": "max"}, "entry 1"),
        (DOCUMENT[:-9], {"key": "results.ok"}, "not JSON at line"),
        pytest.param("[" * 100_000, {"key": "a"}, "too deeply", id="deep"),
    ],
)
def test_a_key_is_never_guessed(content, table, words):
    with pytest.raises(ar.InputError, match=words):
        read(content, file="o.json", **table)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"match": 0}, "y.match: .*from 1"),
        ({"match": True}, "y.match"),
        ({"match": [1]}, "y.match"),
        ({"match": "absmax"}, "Did you mean"),
        ({"after": "a|"}, "y.after: matches empty"),
        ({"until": "*STEP"}, "y.until: .*backslash"),
        ({"key": "a", "pattern": "a"}, "y.pattern: .*JSON"),
    ],
)
def test_a_bad_definition_is_named(table, words):
    with pytest.raises(ar.InputError, match=words):
        output(**table)


def test_fingerprints_in_stores_stay_and_each_new_key_counts():
    assert output().fingerprint == "e74ad0b3f30a5f11c2fbff9309da5734"
    old = output(file="a\\é.dat", pattern='\N{GREEK SMALL LETTER SIGMA} "(\\S+)\x7f', match="first")
    assert old.fingerprint == "4444eaddaeda2332b194eaf3ff5f5387"
    tables = [{}, {"after": "a"}, {"until": "a"}, {"key": "a"}, {"key": "a", "match": "last"}]
    assert len({output(**table).fingerprint for table in tables}) == len(tables)


@pytest.mark.parametrize(
    ("content", "table", "words"),
    [
        (FREQUENCIES, {"pattern": FIRST_FREQUENCY}, "different tables"),
        (FREQUENCIES, {"pattern": FIRST_FREQUENCY, "after": "O U T P U T"}, "different tables"),
        (FREQUENCIES, {"pattern": FIRST_FREQUENCY, "after": "E I G"}, "different headings"),
        (FREQUENCIES, {"pattern": FIRST_FREQUENCY, "until": "P A R T"}, None),
        (INCREMENTS, {"pattern": ROW, "match": "max"}, "different tables"),
        (INCREMENTS, STRESSES | {"match": "all"}, None),
        (INCREMENTS, STRESSES | {"pattern": r"(\S+E\S+)", "match": "all"}, "line of after"),
        (INCREMENTS.replace("forces", "stresses"), {"pattern": ROW}, None),
        (INCREMENTS.replace("forces", "stresses"), {"pattern": ROW, "match": "all"}, "joins 4"),
        ("max u = 1\nmin u = 0\n", {"pattern": r"u = (\S+)"}, "different things"),
        ("start\nu = 1\nstep two\nu = 0\n", {"pattern": r"u = (\S+)"}, None),
        ("1 2 3\n4 5\n", {}, "line above"),
    ],
)
def test_a_match_in_another_table_is_suspected(content, table, words):
    warnings = sources.source_of(output(**table), content).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("pattern", "is_slow"),
    [(r"(?:\S+\s*)+=(\S+)", True), (r"(\d+)*x", True), (r"(?:\S+ +)+(\S+)", False), (ROW, False)],
)
def test_a_pattern_that_may_never_end_is_named_before_it_is_used(pattern, is_slow):
    assert bool(list(sources.slow_patterns(output(pattern=pattern)))) == is_slow


NAMES = ("P", "fy[0]", "fy[1]", "c")
TRIAL = ar.Trial(1, {"P": 2.0, "fy": [3.0, 4.0], "c": 1.0})


def solver(home, table, **context):
    return kinds.build(table, Context(home, NAMES, ["g"], ["c"], vectors=("fy",), **context))


def test_a_placeholder_takes_an_entry_of_a_vector(tmp_path):
    (tmp_path / "deck").write_text("{fy[0]} {fy[1]:.1e} {fyy}")
    table = {"command": ["{python}", "-c", "print({fy[1]}, {P})"], "templates": ["deck"]}
    assert solver(tmp_path, table).run(TRIAL, tmp_path / "run", "s") == {"g": [4, 2]}
    assert (tmp_path / "run/deck").read_text() == "3.0 4.0e+00 {fyy}"


@pytest.mark.parametrize("text", ["{fy}", "{fy:.3e}", "{fy[2]}", "{fy[-1]:g}", "{fy(1)}"])
def test_any_other_use_of_a_vector_is_refused(text):
    with pytest.raises(ar.InputError, match=r"line 2: .* from \{fy\[0\]\} to \{fy\[1\]\}"):
        Template(f"\n{text}", NAMES, ["fy"])


def test_an_input_outside_solver_inputs_cannot_reach_the_solver(tmp_path):
    (tmp_path / "deck").write_text("{P} {fy[1]}")
    for table in ({"command": ["a", "{fy[1]}"]}, {"driver": ["a"], "templates": ["deck"]}):
        with pytest.raises(ar.InputError, match=r"fy\[1\], which study.solver_inputs leaves out"):
            solver(tmp_path, table, solver_inputs=("P",))
    own = solver(tmp_path, {"command": ["{python}", "-c", "print({P}, {c})"]}, solver_inputs=("P",))
    own.run(TRIAL, tmp_path / "run", "s")
    assert json.loads((tmp_path / "run/askrel_inputs.json").read_text()) == {"P": 2, "c": 1}
    assert not own.unplaced()


def test_a_dakota_driver_gets_flat_names_of_its_own_inputs(tmp_path):
    table = {"driver": ["{python}", "-c", "open('results.out', 'w').write('1 g 7 P')"]}
    own = solver(tmp_path, table, solver_inputs=("fy[0]", "fy[1]"), condition_inputs=("P",))
    assert own.run(TRIAL, tmp_path / "run", "s") == {"g": 1, "P": 7}
    words = (tmp_path / "run/params.in").read_text().split()
    assert words[:7] == ["2", "variables", f"{3:.15e}", "fy[0]", f"{4:.15e}", "fy[1]", "1"]


def test_an_entry_with_no_number_keeps_the_others(tmp_path):
    table = {"command": ["{python}", "-c", "print('1 *** 3')"]}
    value = solver(tmp_path, table).run(TRIAL, tmp_path / "run", "s")
    assert isinstance(value, Failed)
    assert "g: entry 1: '***'" in value.reason
    assert value.outputs["g"] == same([1, NAN, 3])


def study(folder, content, outputs, settings):
    (folder / "canned").write_bytes(content.replace("\n", "\r\n").encode("utf-16"))
    (folder / "study.toml").write_text(
        f"[study]\n{settings}\n[inputs]\n"
        'P = { dist = "normal", mean = 1, std = 0.1 }\n'
        'fy = { dist = "normal", mean = 3, std = 0.1 }\n'
        '[solver]\ncommand = ["{python}", "-c", "{P}"]\nfiles = ["canned"]\n'
        f'outputs.y = {{ file = "canned", {outputs} }}\n'
    )
    return folder / "study.toml"


def test_check_shows_the_matches_and_suggests_solver_inputs(tmp_path, capsys):
    table = f"pattern = '{ROW}', match = 'all'"
    local.check(study(tmp_path, INCREMENTS, table, 'failure = "max(y) > fy"'))
    said, warned = capsys.readouterr()
    assert "y = [1, -2, ..., 9], 7 entries, from -4 at [4] to 9 at [6]" in said
    assert "7 matches in canned" in said
    assert "line 8: 1 7.0E+00\n        ...\n        line 18: 1 9.0E+00" in said
    assert "FAILS" in said
    assert 'solver_inputs = ["P"]' in said
    assert "y: its pattern matches in different tables" in warned
    assert "placeholder" not in warned


def test_extremes_are_those_of_the_solvers_inputs(tmp_path, capsys):
    settings = 'failure = "y > fy"\nsolver_inputs = ["P"]'
    local.check(study(tmp_path, "2\n", "match = 1", settings), extremes=True)
    said = capsys.readouterr().out
    assert "is safe" in said
    assert "2 runs" in said
    assert "fy = 3." not in said
    assert "solver_inputs" not in said
