"""Arrays and vectors as columns of a CSV table."""

import io
import math

import numpy as np
import pytest

import askrel as ar
from askrel.files import lenient
from askrel.files.sheets import reading, writing
from helpers import MEMBERS, WORST_MEMBER, normals

HEADER = "id,y[0],y[1],y[2]\n"


def asked(failure=WORST_MEMBER, inputs=MEMBERS):
    study = ar.Study(inputs, "mc", failure=failure)
    study.ask(7)
    return study


def take(study, content):
    return reading.take(study, content.encode())


def exported(study):
    writing.write_evaluations(study, file := io.StringIO())
    return file.getvalue()


def test_points_go_out_and_come_back_with_their_arrays():
    study, file = asked(), io.StringIO()
    writing.write_trials(study, study.pending[:2], file)
    header, first, second = file.getvalue().splitlines()
    assert header == "id,P,fy[0],fy[1],fy[2]"
    take(study, f"{header},y[2],Y [0],y[1] [MPa]\n{first},3,1,2\n{second[1:]},6,4,5\n")
    take(study, "P;FY[0];fy[1] (MPa);fy[2];y[0];y[1];y[2]\n0,5;1;1,1;1,2;7;8;9\n")
    table = study.evaluations()
    assert (table["id"], table["y"]) == ([1, 2, 8], [[1, 2, 3], [4, 5, 6], [7, 8, 9]])
    assert table["fy"][2] == [1, 1.1, 1.2]


def test_an_export_with_every_kind_of_error_is_read_back():
    study = asked("max(sqrt(y)) > P")
    study.tell(7, [1, 2, 3])
    study.tell_many(enumerate([[1, 2], [1, 2, 3, 4], [1, math.nan, 3], [], [1, -1, 1], 5], 1))
    table = exported(study)
    assert take(study, table).known == 7
    take(copy := asked("max(sqrt(y)) > P"), table)
    np.testing.assert_equal(copy.evaluations()["y"], study.evaluations()["y"])
    assert [bool(error) for error in copy.evaluations()["error"]] == [True] * 6 + [False]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,y[0],y[2]\n2,1,3\n", r"row 1: the header has no column y\[1\], though it has y\[2\]"),
        ("id,y[1],y[2],y[3]\n2,1,2,3\n", "counted from 0"),
        ("id,y[0],y[1]\n2,1,2\n", r"no column y\[2\], and y has 3 entries"),
        ("id,y\n2,1\n", r"no columns y\[0\] to y\[2\]"),
        ("id,y,y[0],y[1],y[2]\n2,0,1,2,3\n", "both y and"),
        ("id,y[0],y[1],Y[1],y[2]\n2,1,2,2,3\n", r"could each be y\[1\]"),
        ("id,y[0],y[1],y[2],y[3]\n2,1,2,3,4\n", "row 2, .*y has 4 entries, but 3"),
        (HEADER + "2,1,,3\n", r"row 2, column y\[1\]: it is empty"),
        (HEADER + "2,1,2\n", r"row 2, column y\[2\]: it is empty"),
        (HEADER + "1,1,2,4\n", r"column y\[2\]: trial 1 already has another"),
        ("fy[1]," + HEADER + "77,2,1,2,3\n", r"column fy\[1\]: trial 2 has"),
        ("fy[3]," + HEADER + "1,2,1,2,3\n", r"there is no fy\[3\]"),
        ("P,fy[0],fy[1],fy," + HEADER + "1,1,1,1,,1,2,3\n", r"column fy\[2\]: a row with no id"),
    ],
)
def test_a_table_that_is_refused(content, words):
    (study := asked()).tell(1, [1, 2, 3])
    with pytest.raises(ar.InputError, match=words):
        take(study, content)
    assert len(study.pending) == 6


def test_an_empty_last_column_does_not_shorten_the_first_arrays():
    with pytest.raises(ar.InputError, match=r"row 2, column y\[2\]: it is empty"):
        take(asked("max(y) > 1"), HEADER + "1,1,2,\n2,1,2,\n")


def test_a_list_of_constants_in_a_study_file():
    assert lenient.parse("[inputs]\na = [1.5D-3, .5, 2., 3]")["inputs"]["a"] == [0.0015, 0.5, 2, 3]
    assert lenient.parse("[inputs]\na = [1,5,2]")["inputs"]["a"] == [1, 5, 2]
    for written in ("[1,5; 2,25]", "[1,5, 2,25]"):
        with pytest.raises(ar.InputError, match="decimal commas"):
            lenient.parse(f"[inputs]\na = {written}")


def test_brackets_that_are_no_entries():
    study = asked("g < 0", normals("a[0]", "a[1]"))
    take(study, "id,g [1]\n1,5\n")
    take(study, "id,g,g[0],g[1]\n2,6,0,0\n")
    take(study, "a[1],a[0],g\n0.2,0.1,7\n")
    assert (study.evaluations()["g"], study.evaluations()["a[0]"][2]) == ([5, 6, 7], 0.1)
