import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

from channels import Geometry, Uplink


def draw(antennas, frames, **keys):
    return Uplink(symbols=1, pilots=0, **keys).transmit(antennas, frames=frames)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({}, stats.rayleigh(scale=0.5**0.5)),
        ({"real": True, "modulation": "bpsk"}, stats.halfnorm()),
        ({"fading": "rician", "rician_k_db": 10}, stats.rice(20**0.5, scale=22**-0.5)),
    ],
)
def test_fading_follows_its_law(keys, law):
    gains = draw(10, 100, **keys).gains.ravel()
    assert stats.kstest(np.abs(gains), law.cdf).pvalue > 1e-3
    assert abs(gains.mean()) < 0.04


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_correlation_decays_along_the_antennas(correlation):
    gains = draw(4, 1000, correlation=correlation).gains
    covariance = np.einsum("far,fbr->ab", gains, gains.conj()) / 6000
    np.testing.assert_allclose(covariance, toeplitz(correlation ** np.arange(4)), atol=0.05)


def test_measured_gains_are_the_files_own_at_unit_power(data):
    table = np.load(data / "wifi_channels" / "sample_0x1_ap.npy")
    gains = draw(3, 400, users=2, gains=table).gains
    scaled = table.reshape(-1, 3, 2) / np.sqrt(np.mean(np.abs(table.astype(complex)) ** 2))
    assert max(np.abs(scaled - matrix).max(axis=(1, 2)).min() for matrix in gains[:10]) < 1e-6
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.05)
    with pytest.raises(ValueError, match="for 3 antennas, not 9"):
        draw(9, 1, users=2, gains=table)


def impulse_responses(frames):
    """Taps (frames, antennas, taps) of the first user, which must explain its signatures exactly."""
    taps = frames.signatures.shape[2] - frames.codes.shape[1] + 1
    shifts = toeplitz(np.pad(frames.codes[0, :, 0], (0, taps - 1)), np.zeros(taps))
    responses = frames.signatures[..., 0] @ np.linalg.pinv(shifts).T
    np.testing.assert_allclose(responses @ shifts.T, frames.signatures[..., 0], atol=1e-12)
    return responses


def test_common_paths_keep_each_user_rank_one():
    keys = {"codes": "gold", "chips": 7, "multipath": {"paths": 3, "max_delay": 2}}
    frames = draw(4, 60, **keys)
    assert Uplink(**keys).paths == 5
    assert frames.x.shape[2] == Uplink(**keys).received_chips == 11
    assert (np.linalg.matrix_rank(frames.signatures[..., 0]) == 1).all()
    np.testing.assert_allclose(np.linalg.norm(frames.signatures, axis=2), np.abs(frames.gains))
    active = np.abs(impulse_responses(frames)) > 1e-9
    assert (active.sum(axis=-1) == 3).all()
    assert set(active.argmax(axis=-1).ravel()) == {0, 1, 2}


def test_paths_per_node_follow_the_profile_and_break_rank_one():
    multipath = {"paths": 3, "decay_db": 10 * np.log10(2), "per_node": True}
    frames = draw(20, 200, codes="gold", chips=7, multipath=multipath)
    assert (np.linalg.matrix_rank(frames.signatures[..., 0]) == 3).all()
    np.testing.assert_allclose(
        np.var(impulse_responses(frames), axis=(0, 1)), np.array([4, 2, 1]) / 7, rtol=0.06
    )


def test_antennas_of_a_node_share_its_delay():
    frames = draw([2, 1], 40, codes="gold", chips=7, multipath={"max_delay": 3, "per_node": True})
    delays = np.abs(impulse_responses(frames)).argmax(axis=-1)
    np.testing.assert_array_equal(delays[:, 0], delays[:, 1])
    assert (delays[:, 0] != delays[:, 2]).any()


@pytest.mark.parametrize("control", [True, False])
def test_path_loss_by_hand(control):
    places = {"positions": [[0, 0], [30, 0]], "user_positions": [[10, 0], [30, 0.5]], "reference_distance": 5}
    geometry = {**places, "path_loss_exponent": 2, "power_control": control}
    power = np.abs(draw(2, 1, users=2, fading="none", geometry=geometry).gains[0]) ** 2
    expected = 1 / np.array([[100, 900.25], [400, 25]])
    np.testing.assert_allclose(power, expected / expected.mean(axis=0 if control else None))


def test_shadowing_is_log_normal_and_shared_within_a_node():
    gains = draw([2, 1], 500, fading="none", geometry={"path_loss_exponent": 0, "shadowing_db": 8}).gains
    levels = 20 * np.log10(np.abs(gains))
    np.testing.assert_allclose(levels[:, 0], levels[:, 1], atol=1e-9)
    assert stats.kstest((levels[:, 0] - levels[:, 2]).ravel(), stats.norm(scale=8 * 2**0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("nodes", [1, 2, 12])
def test_layouts_are_connected_and_fixed_by_their_seed(nodes):
    positions = Geometry(radio_range=35, seed=3).node_positions(nodes)
    assert nx.is_connected(nx.random_geometric_graph(nodes, 35, pos=dict(enumerate(positions))))
    np.testing.assert_array_equal(
        positions, Geometry(radio_range=35, seed=3, shadowing_db=2).node_positions(nodes)
    )
    assert not np.allclose(positions, Geometry(radio_range=35, seed=4).node_positions(nodes))


def test_impossible_layouts():
    with pytest.raises(ValueError, match="raise radio_range"):
        Geometry(radio_range=1).node_positions(9)
    with pytest.raises(ValueError, match="for 2 nodes, not 3"):
        Geometry(positions=[[0, 0], [1, 1]]).node_positions(3)
