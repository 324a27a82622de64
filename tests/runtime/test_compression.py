"""Compressed messages are really smaller, and the run still reaches the exact optimum."""

import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem
from test_checkpoints import assert_same, config_of, run

import dadmm_mpi as dadmm
from dadmm_mpi.network.codecs import Quantizer, Sparsifier
from dadmm_mpi.runtime.stepping.compression import AcknowledgedDifferences, PacedDifferences

GRAPH = GRAPHS["random"]
LOSSY = {"message_loss": 0.2, "delay": 2, "burst": 3}


@pytest.mark.parametrize(
    ("name", "compress", "faults"),
    [
        ("constrained consensus", {"bits": 2}, {}),
        ("smooth consensus", {"keep": 0.3}, LOSSY),
        ("inequality coupling", {"bits": 4}, LOSSY),
        ("equality coupling", {"keep": 0.5}, {"agent_activity": 0.8, "link_failure": 0.2}),
        ("l1 links", {"bits": 3}, {}),
        ("squared links", {"bits": 1}, {"message_loss": 0.2}),
        ("equal ends", {"bits": 4}, LOSSY),
        ("near ends", {"keep": 0.5}, {}),
    ],
)
def test_the_optimum_is_exact(name, compress, faults):
    problem = qp_problem(name, GRAPH)
    result = dadmm.solve(
        problem, GRAPH, algorithm={"compress": compress}, faults=faults, stop={"tolerance": 1e-9}
    )
    best, x = optimum(problem, GRAPH)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-7)
    np.testing.assert_allclose(result.x, x, atol=2e-4)


def test_four_bits_take_under_a_fifth_of_the_bytes():
    problem, graph = {"kind": "sensing", "dimension": 60, "samples": 30}, {"agents": 8}
    plain = dadmm.solve(problem, graph, algorithm={"acceleration": "none"})
    small = dadmm.solve(problem, graph, algorithm={"compress": {"bits": 4}})
    assert small.status == "converged" and small.objective == pytest.approx(plain.objective, rel=1e-8)
    assert small.summary["bytes"] == small.summary["messages"] * (4 + 30) < plain.summary["bytes"] / 5


@pytest.mark.parametrize(("name", "faults"), [("smooth consensus", LOSSY), ("l1 links", {"leave": {2: 31}})])
def test_a_resume_changes_nothing(tmp_path, name, faults):
    config = config_of(name, None, faults, algorithm={"compress": {"bits": 3}})
    run(config, 23, tmp_path)
    assert_same(run(config, 60, tmp_path, "resume"), run(config, 60))


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("make", [*((Quantizer, bits) for bits in (1, 3, 8, 32)), (Sparsifier, 0.1)])
def test_a_codec_leaves_less_than_it_got_from_the_bytes_that_travel(make, size):
    rng, used = np.random.default_rng(0), np.array([300, 300, 17, 1, 0])
    codec, rows = make[0](300, used, make[1]), size * rng.standard_cauchy((5, 300))
    rows[1], rows[np.arange(300) >= used[:, None]] = 0, 0
    left = rows
    for _ in range(150):
        payload = codec.encode(left / np.abs(left).max(initial=1e-300) * size)
        assert payload.dtype == np.uint8 and payload.shape == (5, codec.longest)
        payload[np.arange(codec.longest) >= codec.lengths[:, None]] = 0
        left = left - codec.decode(payload) / size * np.abs(left).max(initial=1e-300)
    assert np.abs(left).max() <= 1e-6 * np.abs(rows).max()


def test_both_ends_stay_in_step_through_long_silences_and_past_the_last_serial():
    rng, ends = np.random.default_rng(1), AcknowledgedDifferences(Quantizer(3, np.full(2, 3), 2), (2, 3), 0)
    ends.set_norm(1.0)
    rows, is_out = rng.normal(size=(2, 3)), np.zeros(2, bool)
    for iteration in [*range(1, 40), *range(65_400, 66_000)]:
        is_out ^= rng.random(2) < 0.15
        received = ends.receive(ends.send(rows, iteration)[::-1], ~is_out, iteration)
        assert np.array_equal(received[~is_out], ends.arrays[2][::-1, iteration % 4][~is_out])
        rows = rows + rng.normal(size=(2, 3))


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"algorithm": {"compress": 4}}, "algorithm.compress: must be either"),
        ({"algorithm": {"compress": {"bits": 4, "keep": 0.5}}}, "must be either"),
        ({"algorithm": {"compress": {"bit": 4}}}, "did you mean 'bits'"),
        ({"algorithm": {"compress": {"bits": 2.5}}}, "compress.bits: must be a whole number from 1 to 32"),
        ({"algorithm": {"compress": {"keep": 0}}}, "compress.keep: must be a share"),
        ({"algorithm": {"compress": {"bits": 4}, "name": "jacobi-admm"}}, "algorithm.compress"),
        (
            {"algorithm": {"compress": {"bits": 4}, "acceleration": "anderson"}},
            "under compression.*fewer than 6 bits",
        ),
        ({"algorithm": {"compress": {"bits": 4}}, "faults": {"noise": 0.1}}, "faults.noise"),
    ],
)
def test_refusals(sections, words):
    with pytest.raises(dadmm.InputError, match=words):
        dadmm.solve({"kind": "sensing"}, **sections)


def test_a_quick_end_keeps_in_step_with_a_slow_one():
    rng = np.random.default_rng(2)
    quick, slow = (PacedDifferences(Quantizer(3, np.full(1, 3), 2), (1, 3), 0) for _ in range(2))
    wanted = {quick: rng.normal(size=(1, 3)), slow: rng.normal(size=(1, 3))}
    waiting, heard = {}, {}
    for end in wanted:
        end.set_norm(1.0)
    for turn in range(6000):
        end, other = (quick, slow) if turn % 25 else (slow, quick)
        payload = end.send(wanted[end], None).copy()
        if rng.random() > 0.3:
            waiting[other] = payload
        arrived = np.array([end in waiting])
        payload = waiting.pop(end, payload)
        is_new = end.news(payload, arrived)
        rows = end.receive(payload, is_new, None)
        if is_new[0]:
            heard[other] = rows
    for end in wanted:
        np.testing.assert_allclose(heard[end], wanted[end], atol=1e-9)
