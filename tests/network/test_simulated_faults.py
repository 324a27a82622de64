import numpy as np
import pytest

from dadmm_mpi.network.draws import Draws
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.simulation.channel import Channel

RING = Graph(20, [(i, (i + 1) % 20) for i in range(20)])
PAIRS = [(i, j) for i in range(20) for j in RING.neighbors[i]]
MIRROR = [PAIRS.index((j, i)) for i, j in PAIRS]


def observe(faults, agents=range(20), seed=0, iterations=600):
    """Per iteration: who is on, which links are up, the values, and which arrived. All send the time."""
    channel, seen = (
        Channel(
            faults, seed, np.array(agents), np.array([(i, j) for i in agents for j in RING.neighbors[i]])
        ),
        [],
    )
    for iteration in range(1, iterations + 1):
        channel.begin(iteration)
        sent = np.full((2 * len(agents), 1), float(iteration))
        values, arrived = channel.deliver(sent, -sent)
        seen.append((channel.on, channel.up, values[:, 0], arrived))
    return [np.array(part) for part in zip(*seen, strict=True)]


def test_each_fault_has_its_rate_and_links_fail_both_ways():
    on, up, values, arrived = observe(Faults(agent_activity=0.8, link_failure=0.3, message_loss=0.4))
    assert on.mean() == pytest.approx(0.8, abs=0.015)
    assert up.mean() == pytest.approx(0.8 * 0.8 * 0.7, abs=0.015)
    assert arrived[up].mean() == pytest.approx(0.6, abs=0.015)
    assert (up == up[:, MIRROR]).all() and (arrived != arrived[:, MIRROR]).any()
    assert (values[~arrived] < 0).all()


def test_bursts_have_their_mean_length_and_keep_the_rate():
    down = ~observe(Faults(link_failure=0.3, burst=6), iterations=3000)[1]
    assert down.mean() == pytest.approx(0.3, abs=0.02)
    assert down.sum() / (down[1:] & ~down[:-1]).sum() == pytest.approx(6, rel=0.06)


def test_delays_are_bounded_and_an_overtaken_message_is_dropped():
    _, _, values, arrived = observe(Faults(delay=4))
    assert set((np.arange(1, 601)[:, None] - values)[arrived]) == {0, 1, 2, 3, 4}
    assert all((np.diff(values[arrived[:, k], k]) > 0).all() for k in range(40))


def test_noise_and_rounding():
    sent = np.arange(1.0, 601)[:, None]
    assert (observe(Faults(noise=0.5))[2] - sent).std() == pytest.approx(0.5, rel=0.03)
    assert (observe(Faults(quantize=7))[2] == 7 * np.round(sent / 7)).all()


def test_faults_depend_on_the_seed_and_not_on_who_else_is_on_the_rank():
    faults = Faults(agent_activity=0.8, link_failure=0.2, message_loss=0.2, burst=3, delay=2, noise=0.1)
    whole, part = observe(faults, iterations=50), observe(faults, [3], iterations=50)
    np.testing.assert_array_equal(whole[2][:, 6:8], part[2])
    assert (observe(faults, [3], seed=1, iterations=50)[2] != part[2]).any()


def test_edge_clocks_are_poisson_with_rate_one():
    counts = [len(Draws(0, "clock", np.array([7])).ticks(k)) for k in range(1, 3000)]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((1, 1), abs=0.08)
