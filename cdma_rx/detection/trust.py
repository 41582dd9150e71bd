"""Judge decisions without the truth. Arrays are (frames, nodes, ...)."""

import numpy as np

from cdma_rx._typing import Array
from cdma_rx.detection.format import Format
from cdma_rx.detection.refinement import Estimate
from cdma_rx.parafac import kernels

# A user is reliable while its own LLRs predict a smaller BER than this.
RELIABLE_BER = 0.04


def judge(estimate: Estimate, form: Format) -> tuple[Array, Array]:
    """LLRs of the data bits, and for each user whether they can be relied on."""
    known, length = len(form.pilots), estimate.estimates.shape[2]
    error = estimate.estimates - estimate.means
    squared = 2 * error.real**2 if form.on_real_axis else np.abs(error) ** 2
    width = 2 if form.on_real_axis else 1
    # Where estimates scatter more than the model expects (a missed user, link noise), believe the scatter.
    expected = np.broadcast_to(estimate.variances, error.shape)
    excess = (squared.sum(axis=2) + width * estimate.doubt - expected.sum(axis=2)) / length
    variances = expected + np.maximum(excess, 0)[:, :, None]
    llrs = form.modulation.llrs(estimate.estimates[:, :, known:], variances[:, :, known:], form.differential)

    odds = np.exp(-np.minimum(np.abs(llrs), 30))
    reliable = (odds / (1 + odds)).mean(axis=2) < RELIABLE_BER
    if known:
        miss = squared[:, :, :known].sum(axis=2)
        reliable &= miss < (variances[:, :, :known] + 0.01).mean(axis=2) * (known + 7 * np.sqrt(width * known))
    return llrs, reliable & ~_duplicated(estimate.means, form)


def _duplicated(means: Array, form: Format) -> Array:
    """Two columns that carry one user mean that another was missed. Chance must not explain the likeness."""
    length, users = means.shape[2:]
    if (length - 1) * form.modulation.bits_per_symbol < 16:
        return np.zeros((1, 1, users), bool)
    likeness = np.abs(kernels.gram(kernels.unit_columns(np.ascontiguousarray(means))[0])) - np.eye(users)
    return likeness.max(axis=-1) > min(0.5 + 3 / np.sqrt(length), 0.98)
