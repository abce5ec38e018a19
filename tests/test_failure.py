import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import askrel as ar
from askrel.expressions.condition import Condition

names = st.sampled_from(["a", "b"])
operators = st.sampled_from(["<", "<=", ">", ">="])
numbers = st.sampled_from(["0", "-1", "1.0", ".5", "1e0"])
comparisons = st.one_of(
    st.tuples(names, operators, numbers | st.just("c")).map(" ".join),
    st.tuples(numbers, operators, names).map("".join),
    st.just("flag"),
)
conditions = st.recursive(
    comparisons,
    lambda inner: (
        st.tuples(inner, st.sampled_from(["and", "or"]), inner).map(" ".join)
        | inner.map("({})".format)
    ),
    max_leaves=8,
)


@given(conditions, st.lists(st.sampled_from([-1.0, 0.0, 1.0, np.inf]), min_size=4, max_size=4))
def test_a_condition_means_what_python_would_make_of_it(text, numbers):
    outputs = dict(zip(["a", "b", "c", "flag"], numbers, strict=True))
    condition = Condition(text)
    row = np.array([[outputs[name] for name in condition.outputs]])
    assert condition.failed(row)[0] == bool(eval(text, {}, outputs))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "found the end"),
        ("g == 0", "'=='"),
        ("(g < 0", r"expected '\)'"),
        ("1 < 2", "needs an output"),
        ("g < 1e999", "finite"),
        ("g < 0,5", "','"),
        ("__import__('os').system('true')", "unknown function"),
        ("(" * 100 + "g" + ")" * 100, "nested"),
        (" or ".join(f"g < {i}" for i in range(300)), "200 comparisons"),
        ("g" * 30_000, "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_condition_is_refused(text, words):
    with pytest.raises(ar.InputError, match=words):
        Condition(text)
