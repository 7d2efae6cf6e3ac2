import math
import struct
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from windobs.sources.registers import ORDERS, TYPES, decode, encode, limits, plan_blocks, width

INTEGERS = [kind for kind in TYPES if "int" in kind]


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x41FB, 0x77DA]),
        ("CDAB", [0x77DA, 0x41FB]),
        ("BADC", [0xFB41, 0xDA77]),
        ("DCBA", [0xDA77, 0xFB41]),
    ],
)
def test_all_four_orders(order, words):
    assert decode(words, "float32", order) == pytest.approx(31.4335, abs=5e-5)


def test_other_widths_follow_the_same_rules():
    assert decode([0x0102], "uint16", "CDAB") == 0x0102
    assert decode([0xFEFF], "int16", "BADC") == -2
    assert decode([0x0708, 0x0506, 0x0304, 0x0102], "uint64", "CDAB") == 0x0102030405060708
    assert decode(struct.unpack(">4H", struct.pack("<d", 12.1)), "float64", "DCBA") == 12.1


@given(st.sampled_from(TYPES), st.sampled_from(ORDERS), st.data())
def test_any_registers_decode_and_encode_back(kind, order, data):
    words = data.draw(st.lists(st.integers(0, 65535), min_size=width(kind), max_size=width(kind)))
    value = decode(words, kind, order)
    assert math.isnan(value) or encode(value, kind, order) == words


@given(st.sampled_from(INTEGERS), st.sampled_from(ORDERS), st.floats(allow_nan=False))
def test_integers_round_and_saturate(kind, order, value):
    low, high = limits(kind)
    expected = low if value < low else high if value > high else round(value)
    assert decode(encode(value, kind, order), kind, order) == expected


def test_what_a_type_cannot_hold():
    assert encode(math.nan, "int16") == [0x8000]
    assert encode(math.nan, "uint16") == [0xFFFF]
    assert decode(encode(-1e300, "float32"), "float32") == -math.inf


@given(st.sets(st.integers(0, 300), min_size=1), st.integers(0, 125))
def test_blocks_cover_each_value_whole_and_keep_the_limit(slots, max_gap):
    spans = [range(4 * slot, 4 * slot + 2 ** (slot % 3)) for slot in slots]
    blocks = plan_blocks(spans, max_gap)
    assert all(len(block) <= 125 for block in blocks)
    assert all(first.stop <= second.start for first, second in pairwise(blocks))
    for span in spans:
        assert sum(span.start in block and span[-1] in block for block in blocks) == 1
    if max_gap == 0:
        assert sum(map(len, blocks)) == sum(map(len, spans))
