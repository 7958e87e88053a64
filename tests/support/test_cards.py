"""Reading a compiled program's work from its text."""

import pytest

from jaxladder.support import cards

PROGRAM = """
%fused (a: u32[1000,8], b: f64[10]) -> f64[10] {
  %a = u32[1000,8]{1,0} parameter(0)
  %part = u32[10,1]{1,0} slice(%a), slice={[0:10], [0:1]}
  %twice = u32[10,1]{1,0} add(%part, %part)
  %b = f64[10]{0} parameter(1)
  ROOT %wave = f64[10]{0} sine(%b)
}

%body (arg: (u32[1000,8], f64[10])) -> f64[10] {
  %x = u32[1000,8]{1,0} parameter(0)
  %y = f64[10]{0} parameter(1)
  ROOT %kernel = f64[10]{0} fusion(%x, %y), kind=kLoop, calls=%fused
}

%c (arg: pred[]) -> pred[] {
  ROOT %flag = pred[] parameter(0)
}

ENTRY %main (z: f64[4,16]) -> c128[4,9] {
  %z = f64[4,16]{1,0} parameter(0)
  %fixed = f64[10]{0} while(%z), condition=%c, body=%body, backend_config={"known_trip_count":{"n":"7"}}
  %open = f64[10]{0} while(%z), condition=%c, body=%body, metadata={op_name="jit(f)/scope_outer/scope_search/while"}
  %if = f64[10]{0} conditional(%z), true_computation=%body, false_computation=%c, metadata={op_name="scope_rare/cond"}
  %listed = f64[10]{0} conditional(%z), branch_computations={%c, %body}, metadata={op_name="scope_rarer/cond"}
  ROOT %spectrum = c128[4,9]{1,0} fft(%z), fft_type=RFFT, fft_length={16}
}
"""


def test_bytes_arithmetic_and_loops():
    scopes = cards.scopes_of(PROGRAM)
    fixed, fft = scopes[cards.WHOLE_PROGRAM].kernels
    assert fixed == (40 + 80 + 80, 2 * 10, 40 * 10, 7)
    assert scopes["search"] == cards.Scope([fixed._replace(runs=1)], waits=1)
    assert scopes["rare"] == scopes["rarer"] == cards.Scope([fixed._replace(runs=1)], waits=0)
    assert scopes[cards.WHOLE_PROGRAM].waits == 3
    assert fft == (8 * 64 + 16 * 36, 0, 4 * 36 * 4, 1)


def test_the_slowest_resource_decides():
    card = cards.Card(bytes=100, integers=10, doubles=1, clock=1)
    assert card.seconds(cards.Kernel(bytes=900, integers=1, doubles=1, runs=2)) == 18
    assert card.seconds(cards.Kernel(bytes=1, integers=50, doubles=1, runs=2)) == 10
    assert card.seconds(cards.Kernel(bytes=1, integers=1, doubles=3, runs=2)) == 6


@pytest.mark.parametrize(
    ("kind", "name"), [("NVIDIA A100-SXM4-40GB", "A100"), ("NVIDIA L4", "L4"), ("NVIDIA L40", "T4")]
)
def test_cards_are_known_by_name(kind, name):
    assert cards.name_like(kind) == name
