from math import comb

import numpy as np
import pytest
from scipy.stats import norm

from channels import single_user_ber

LEVELS = np.array([-40, -10, 0, 4, 10, 14])
EBN0 = 10 ** (LEVELS / 10)


def test_awgn_matches_the_textbook_forms():
    q = norm.sf
    d = np.sqrt(0.8 * EBN0)
    near, far = (q(np.sqrt(6 * EBN0) * np.sin(k * np.pi / 8)) for k in (1, 3))
    expected = {
        "bpsk": q(np.sqrt(2 * EBN0)),
        "qpsk": q(np.sqrt(2 * EBN0)),
        "8psk": 2 / 3 * (near + far - near * far),
        "16qam": (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4,
        "64qam": sum(w * q(k * np.sqrt(2 / 7 * EBN0)) for w, k in [(7, 1), (6, 3), (-1, 5), (1, 9), (-1, 13)])
        / 12,
    }
    for name, ber in expected.items():
        np.testing.assert_allclose(single_user_ber(name, LEVELS, fading="none"), ber, rtol=1e-7, err_msg=name)


@pytest.mark.parametrize("branches", [1, 2, 9])
def test_rayleigh_matches_the_finite_sum(branches):
    mu = np.sqrt(EBN0 / (1 + EBN0))
    series = sum(comb(branches - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(branches))
    expected = ((1 - mu) / 2) ** branches * series
    np.testing.assert_allclose(single_user_ber("qpsk", LEVELS, branches), expected, rtol=1e-7)


def test_one_real_gain_matches_the_arctangent():
    expected = np.arctan(1 / np.sqrt(2 * EBN0)) / np.pi
    np.testing.assert_allclose(single_user_ber("bpsk", LEVELS, real=True), expected, rtol=1e-7)


def test_extremes_and_refusals():
    np.testing.assert_allclose(single_user_ber("16qam", [-np.inf, np.inf]), [0.5, 0], atol=1e-12)
    with pytest.raises(ValueError, match="antennas"):
        single_user_ber("bpsk", 0, antennas=0)
    with pytest.raises(ValueError, match="qpsk"):
        single_user_ber("qpsk", 0, real=True)
