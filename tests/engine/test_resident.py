"""The resident kernels as NVIDIA's compiler and the sanitizers see them, and their layout."""

import itertools
from functools import partial

import numpy as np
import pytest
from cuda_rig import A100, H100, L4, T4, needs_compiler, needs_nvrtc, run_emulated, run_sanitized
from executor_cases import NAMED, RANDOM, resident, rule_of, trial_for
from helpers import quick_only

import jaxladder as jl
from jaxladder.engine.core import rule_for
from jaxladder.engine.executors import layout
from jaxladder.engine.executors.comparison import reference_outcome
from jaxladder.engine.executors.resident import Resident
from jaxladder.models import points_of
from jaxladder.support.cuda import nvrtc

CARDS = {"T4": T4, "L4": L4, "A100": A100, "H100": H100}
REGISTERS_PER_MULTIPROCESSOR = 65_536


def counts_passages(rule, has_passages):
    return has_passages and not rule.anchored


@needs_nvrtc
@pytest.mark.parametrize(("case", "card"), quick_only([0], itertools.product([*NAMED, RANDOM[0]], CARDS)))
def test_they_compile_and_fit_the_card(case, card):
    rule, has_passages = rule_of(case)
    executor = resident(rule, CARDS[card])
    binary = nvrtc.compile_for(executor.source(counts_passages(rule, has_passages)), CARDS[card].capability)
    for launch in executor.launches:
        used = binary.resources()[launch.kernel]
        assert used.registers * launch.threads <= REGISTERS_PER_MULTIPROCESSOR
        assert used.static_shared_bytes + launch.shared_bytes <= CARDS[card].shared_bytes
        assert used.spill_bytes == used.local_bytes == 0


@needs_nvrtc
@pytest.mark.parametrize(
    ("model", "pack"),
    quick_only(
        [0], [(jl.Lattice(length=500, density=0.125), 512), (jl.Continuum(length=20_000, density=0.05), 64)]
    ),
    ids=["lattice", "continuum"],
)
def test_two_blocks_of_the_estimated_studies_share_a_multiprocessor_of_a_t4(model, pack):
    """The cycles in costs.py rest on that."""
    executor = resident(rule_for(points_of(model), pack, anchored=False))
    resources = nvrtc.compile_for(executor.source(False), T4.capability).resources()
    for launch in executor.launches:
        registers = -(-resources[launch.kernel].registers // 8) * 8
        assert 2 * registers * launch.threads <= REGISTERS_PER_MULTIPROCESSOR
        assert 2 * launch.shared_bytes <= T4.shared_bytes
        assert 2 * launch.threads <= 1024


def through_all_lists(executor, trial, run):
    """Launch the kernels by hand until all attempts are made. Return the states, the passages and the launches."""
    (state, stream, passages), parameters, attempts = trial
    source = executor.source(passages is not None)
    counted = np.zeros(len(attempts), int) if passages is None else passages.copy()
    changed = [state.copy(), np.zeros_like(attempts), counted]
    scratch = [np.full(each.shape, 0xCDCDCDCD, each.dtype) for each in executor.scratch(len(attempts))]
    for launches in itertools.count(1):
        done_before = changed[1].copy()
        run(source, executor.launches, [*changed, *stream, *parameters, attempts, *changed, *scratch])
        assert ((changed[1] > done_before) | (done_before == attempts)).all()
        if (changed[1] == attempts).all():
            return changed[0], None if passages is None else changed[2], launches


def assert_reference(rule, trial, state, passages):
    expected = reference_outcome(rule, trial)
    np.testing.assert_array_equal(state, expected.state)
    np.testing.assert_array_equal(passages, expected.passages)


@needs_compiler
@pytest.mark.slow
@pytest.mark.parametrize("sanitizer", ["thread", "address"])
@pytest.mark.parametrize(
    "case",
    ["ladder with passages", "rates by site", "open ends", "crowded rods", "widest table", *RANDOM[1:3]],
)
def test_real_threads_have_no_race_and_no_bad_access(case, sanitizer):
    rule, trial = trial_for(case, sweeps=12)
    # So short a list overflows, which takes the sorting through all its branches.
    executor = resident(rule, rounds=40)
    state, passages, launches = through_all_lists(
        executor, trial, lambda *work: run_sanitized(*work, sanitizer)
    )
    assert launches > 1
    assert_reference(rule, trial, state, passages)


@needs_compiler
@pytest.mark.parametrize(
    "sizes",
    quick_only(
        [0],
        [
            {"rounds": 11, "slots": 3, "sorters": 32, "slice": 4, "cell": 1},
            {"rounds": 1, "slots": 64, "sorters": 64, "slice": 2, "cell": 2},
            {"rounds": 500, "slots": 1, "sorters": 7, "slice": 32, "cell": 4},
        ],
    ),
    ids=str,
)
def test_no_layout_and_no_order_of_threads_changes_a_bit(sizes):
    rule, trial = trial_for("ladder", sweeps=6)
    for seed in range(3):
        found = through_all_lists(resident(rule, **sizes), trial, partial(run_emulated, seed=seed))
        assert_reference(rule, trial, *found[:2])


@pytest.mark.parametrize("card", CARDS.values(), ids=CARDS)
def test_a_layout_keeps_the_limits_of_the_card_and_of_memory(card):
    lengths = [3, 4, 30, 215, 500, 4096, 4097, 8192, 8193, 30_000, 10**6]
    models = [jl.Lattice(length=length, particles=1) for length in lengths]
    models += [jl.Continuum(length=200_000, particles=count) for count in (1, 2, 2000, 8193, 10_000, 300_000)]
    for model, pack in itertools.product(models, [1, 3, 64, 700, 4096]):
        rule = rule_for(points_of(model), pack, anchored=False)
        found = layout.layout_for(rule, card.shared_bytes)
        least_bytes = rule.shape[0] * max(4 * rule.planes, 6)
        if found is None:
            assert least_bytes > card.shared_bytes - 5000
            continue
        assert found.slice % found.cell == 0
        assert found.rounds * found.slots >= found.sorters
        assert found.rounds < 2**16 - 1
        assert found.rounds * found.slots * layout.slot_bytes(rule) <= layout.list_budget(rule)
        for launch in Resident(rule, found, ()).launches:
            assert 1 <= launch.threads <= 1024
            assert launch.shared_bytes <= card.shared_bytes


def test_no_text_of_a_user_reaches_the_source():
    def source(lane, rate):
        moves = [jl.Move(f"{lane}:10", f"{lane}:01", rate)]
        gas = jl.LatticeGas(length=9, particles=3, lanes=[lane], moves=moves, rates={rate: 2})
        return resident(rule_for(points_of(gas), 64, anchored=False)).source(False)

    assert source("zebra", "asm_volatile") == source("a", "p")
