import pytest

import askrel as ar
from helpers import MEMBERS, R_MINUS_S_PF, WORST_MEMBER, assert_right, margin, resistance_and_load

gest_api = pytest.importorskip("gest_api")
from gest_api.vocs import VOCS  # noqa: E402

from askrel.gest import StudyGenerator  # noqa: E402

VARIABLES = {"R": [0.0, 10.0], "S": [-5.0, 10.0]}


def generator(**settings):
    vocs = VOCS(variables=VARIABLES, observables=["g"], constants={"mesh": "fine"})
    return StudyGenerator(vocs, ar.Study(resistance_and_load(), **settings))


def test_a_whole_study():
    ours = generator()
    assert isinstance(ours, gest_api.Generator)
    assert ours.returns_id
    while points := ours.suggest():
        assert points[0].keys() == {"R", "S", "mesh", "_id"}
        ours.ingest([point | {"g": margin(point)} for point in reversed(points)])
    ours.finalize()
    assert_right(ours.study.result(), R_MINUS_S_PF)


def test_exactly_n_or_an_error_that_loses_no_point():
    ours = generator(max_calls=5)
    assert [point["_id"] for point in ours.suggest(3)] == [1, 2, 3]
    with pytest.raises(ValueError, match="only 2"):
        ours.suggest(3)
    assert (ours.suggest(0), [point["_id"] for point in ours.suggest(2)]) == ([], [4, 5])


def test_points_from_elsewhere_are_added_and_an_unknown_id_changes_nothing():
    ours, point = generator(), {"R": 4.0, "S": 3.0, "g": 1.0}
    with pytest.raises(ValueError, match="no trial 7"):
        ours.ingest([point, point | {"_id": 7}])
    ours.ingest([point, point | {"_id": -1, "g": float("nan")}])
    assert (ours.study.result().calls, ours.study.result().errors) == (2, 1)


@pytest.mark.parametrize(
    ("vocs", "words"),
    [
        (VOCS(variables={"R": [0.0, 1.0]}, observables=["g"]), "differ in S"),
        (VOCS(variables=VARIABLES, objectives={"f": "MINIMIZE"}), "no output g"),
    ],
)
def test_a_vocs_that_does_not_fit(vocs, words):
    with pytest.raises(ValueError, match=words):
        StudyGenerator(vocs, ar.Study(resistance_and_load()))


@pytest.mark.parametrize("names", [["fy"], ["fy[0]", "fy[1]", "fy[2]"]])
def test_a_vector_and_an_array(names):
    vocs = VOCS(variables={name: [0.0, 9.0] for name in ("P", *names)}, observables=["y"])
    ours = StudyGenerator(vocs, ar.Study(MEMBERS, "mc", failure=WORST_MEMBER))
    (point,) = ours.suggest(1)
    assert point.keys() == {"P", "_id", *names}
    ours.ingest([point | {"y": [1, 2, 3]}, point | {"y": [4, 5, 6], "_id": -1}])
    table = ours.study.evaluations()
    assert (table["y"], table["fy"][0]) == ([[1, 2, 3], [4, 5, 6]], table["fy"][1])
