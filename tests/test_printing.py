"""Results print in a line or two, whatever the size of the arrays in them."""

import numpy as np
import pytest

import cdma_rx
import channels

SMALL = {"users": 2, "chips": 4, "symbols": 20, "pilots": 4}


@pytest.fixture(scope="module")
def sent():
    return channels.Uplink(**SMALL).transmit(3, ebn0_db=20, frames=40)


def test_settings_show_what_differs_from_the_defaults():
    uplink = channels.Uplink(**SMALL, codes=np.eye(4, 2), multipath={"paths": 2})
    assert str(uplink) == repr(uplink)
    assert repr(uplink) == (
        "Uplink(users=2, chips=4, symbols=20, pilots=4, modulation='qpsk', codes=<(4, 2) array>, "
        "multipath=Multipath(paths=2))"
    )
    scenario = cdma_rx.load_scenario(packet_loss=0.1, topology=cdma_rx.topology("cycle:200"))
    assert "packet_loss=0.1" in repr(scenario)
    assert "max_frames" not in repr(scenario)
    assert len(repr(scenario)) < 500


def test_a_batch_of_traffic_shows_its_means():
    traffic = cdma_rx.Traffic(np.array([1, 3]), np.array([10, 30]), np.array([100, 300]))
    assert repr(traffic) == "Traffic(2 frames, means: rounds=2, messages=20, scalars=200)"


def test_fits_and_decisions_give_their_traffic_per_node(sent):
    for result in (
        cdma_rx.decompose(sent.x[0], 2, network="path:3"),
        cdma_rx.decode(sent.x[0], 2, pilots=sent.pilots, network="path:3"),
    ):
        assert f"{result.traffic.scalars / 3:,.0f} scalars per node" in repr(result)


def test_a_point_shows_a_rate_or_a_bound_but_never_zero():
    result = cdma_rx.sweep(receivers="clairvoyant-zf", ebn0_db=[-6, 60], max_frames=10, workers=1, **SMALL)
    noisy, clean = result.points
    assert f"ebn0_db=-6.0, BER {noisy.ber:.2e} (" in repr(noisy)
    assert f"BER < {clean.ber_interval[1]:.1e} in 10 frames" in repr(clean)


def test_no_result_dumps_its_arrays(sent):
    fit = cdma_rx.decompose(sent.x, 2, network="path:3", batched=True)
    results = [
        sent,
        fit,
        fit.traffic,
        cdma_rx.Network("cycle:100", "metropolis", rounds=2, packet_loss=0.1),
        cdma_rx.decode(sent.x, 2, pilots=sent.pilots, network="path:3"),
        cdma_rx.separate(sent.x[0], 2),
        cdma_rx.match_code(sent.codes[0, :, 0], sent.codes[0]),
        cdma_rx.FrameFormat(2, "qpsk", sent.pilots, False, (1, 1, 1), sent.codes[0], 1, 0.0),
        channels.Uplink(coding="convolutional").channel_code,
    ]
    for result in results:
        text = repr(result)
        assert text.startswith(f"{type(result).__name__}(") and "\n" not in text and len(text) < 160
