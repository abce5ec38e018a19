"""Strategies that spoil a msgpack document in one place."""

import copy

import msgpack
from hypothesis import strategies as st

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(-1, 20),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=8),
    st.just(msgpack.ExtType(1, b"x")),
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=6,
)


@st.composite
def mutated(draw, document):
    if draw(st.integers(0, 3)) == 3:
        data = msgpack.packb(document)
        cut = draw(st.integers(0, len(data)))
        return data[:cut] + draw(st.binary(max_size=4)) + data[cut + draw(st.integers(0, 4)) :]
    node = document = copy.deepcopy(document)
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 5)) < 5):
            break
        node = node[key]
    if draw(st.integers(0, 4)) == 4:
        del node[key]
    else:
        node[key] = draw(values)
    return msgpack.packb(document)
