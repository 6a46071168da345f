import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.layout import BitLayout, BitSource, SignMagnitude, record_dtype, record_struct
from protocol.navigation import beidou, glonass, inav, lnav
from protocol.rtcm3 import legacy, messages, msm
from protocol.ubx import messages as ubx


def layouts_in(*modules):
    def walk(name, value):
        if isinstance(value, BitLayout):
            yield value, name
        elif isinstance(value, dict | tuple):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from walk(f"{name}.{key}", item)

    found = {}
    for module in modules:
        for name, value in vars(module).items():
            for layout, label in walk(f"{module.__name__.rpartition('.')[2]}.{name}", value):
                found.setdefault(layout, label)
    return [pytest.param(layout, id=label) for layout, label in found.items()]


@pytest.mark.parametrize("layout", layouts_in(lnav, inav, beidou, glonass, messages, msm, legacy))
@settings(max_examples=10)
@given(chance=st.randoms(use_true_random=True))
def test_each_layout_parses_what_it_builds(layout, chance):
    bits = chance.getrandbits(layout.bits)
    fields = layout.parse(bits)
    assert fields == layout.parse_by_construct(bits)
    assert layout.parse(layout.build(fields)) == fields


@pytest.mark.parametrize("layout", layouts_in(msm, legacy))
def test_numpy_reads_bit_records_as_construct_does(layout):
    data = np.random.default_rng(1).bytes(400)
    starts = np.array([0, 3, 77, 1001, 2047])
    bulk = layout.read(BitSource(data), starts)
    for index, start in enumerate(starts.tolist()):
        single = layout.parse_by_construct(
            int.from_bytes(data) >> 8 * len(data) - start - layout.bits & (1 << layout.bits) - 1
        )
        assert {name: column[index] for name, column in bulk.items()} == single


@pytest.mark.parametrize("layout", [ubx.RAWX_MEASUREMENT, ubx.RAW_MEASUREMENT, ubx.RAWX_HEADER, ubx.RAW_HEADER])
@given(chance=st.randoms(use_true_random=True))
def test_numpy_reads_byte_records_as_construct_does(layout, chance):
    # The mask keeps NaN out of the floats.
    data = bytes(byte & 0xBF for byte in chance.randbytes(layout.sizeof()))
    single = {name: value for name, value in layout.parse(data).items() if name != "_io"}
    assert {name: np.frombuffer(data, record_dtype(layout))[name].item() for name in single} == single
    assert record_struct(layout).unpack(data) == tuple(single.values())
    assert layout.parse(layout.build(single)) == single


def test_layouts_have_the_lengths_of_their_specifications():
    assert (
        {lnav.body_layout(5, page << 184).bits for page in range(64)}
        == {lnav.SUBFRAME_1.bits, lnav.SUBFRAME_2.bits, lnav.SUBFRAME_3.bits}
        == {192}
    )
    assert {layout.bits for layout in inav.WORDS.values()} == {128}
    assert {layout.bits for layout in glonass.STRINGS.values()} == {77}
    assert all(message.layout.bits == sum(message.widths) for message in (beidou.D1_MESSAGE, beidou.D2_MESSAGE))
    lengths = {1019: 488, 1020: 360, 1042: 511, 1044: 485, 1045: 496, 1046: 504}
    assert {number: layout.bits for number, layout in messages.EPHEMERIDES.items()} == lengths


def test_glonass_integers_have_a_sign_bit():
    layout = BitLayout("value" / SignMagnitude(5))
    assert [layout.parse(bits)["value"] for bits in (0b00011, 0b10011)] == [3, -3]
