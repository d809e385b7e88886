import pytest

from maoi.core.backoff import Backoff
from maoi.core.types.calibration import Law
from maoi.edge.client.link import LinkEstimate
from maoi.edge.client.offload_costs import CostModel, Kind
from maoi.edge.wire.messages import Capability


def measure(link, bits_per_s, times=1, round_trip_s=0.01):
    for _ in range(times):
        link.add_round_trip(round_trip_s)
        surprised = link.add_transfer(20_000, round_trip_s + 160_000 / bits_per_s)
    return surprised


def test_one_outlier_moves_nothing_and_two_measurements_move_everything():
    link = LinkEstimate()
    assert not measure(link, 1e7, times=3)
    assert measure(link, 1e4)
    assert (link.state.throughput_bps, link.state.round_trip_s) == pytest.approx((1e7, 0.01))
    measure(link, 1e4, times=5, round_trip_s=0.5)
    assert (link.state.throughput_bps, link.state.round_trip_s) == pytest.approx((1e4, 0.5))
    assert measure(link, 1e7, times=2)
    assert (link.state.throughput_bps, link.state.round_trip_s) == pytest.approx((1e7, 0.01))


def test_small_messages_alone_show_a_link_that_has_slowed():
    link = LinkEstimate()
    measure(link, 1e7)
    link.add_round_trip(0.5)
    link.add_round_trip(0.5)
    assert link.state.round_trip_s == 0.5


def test_an_exchange_quicker_than_the_round_trip_gives_a_finite_link():
    link = LinkEstimate()
    link.add_round_trip(1.0)
    link.add_transfer(20_000, -0.001)
    assert link.duration_s(20_000) < 0.001


def test_pauses_double_to_their_limit_and_start_afresh():
    backoff = Backoff(3)
    for longest_s in (0.5, 1, 2, 3, 3):
        assert 0.7 * longest_s <= backoff.next_pause_s() <= longest_s
    backoff.reset()
    assert backoff.next_pause_s() <= 0.5


def capability(cores):
    laws = {"resnet": Law(linear=1e-6), "ds2": Law(fixed=0.01, linear=0.01)}
    return Capability(networks={}, time_s=laws, cpu_s=laws, pictures={"classifier_px": 200}, cores=cores)


def test_the_servers_networks_overlap_as_far_as_it_has_cores_and_at_its_own_picture_size():
    sizes = {"resnet": 999.0, "ds2": 2.0}
    assert capability(cores=4).service_s(sizes) == pytest.approx(0.04)
    assert capability(cores=1).service_s(sizes) == pytest.approx(0.04 + 0.03)


def test_a_slow_server_is_believed_and_later_forgiven():
    costs, kind = CostModel(), Kind(frozenset({"audio"}), False)
    costs.add_exchange(kind, cpu_s=0.0, pace=10.0, now_s=0)
    assert costs.service_s(kind, capability(4), {"ds2": 2.0}, now_s=5) == pytest.approx(0.3)
    assert costs.service_s(kind, capability(4), {"ds2": 2.0}, now_s=1000) == pytest.approx(0.03, rel=0.01)
