"""Compiled soft decisions. A likelihood is ``exp(-|estimate - point|^2 / variance)`` throughout."""

import numpy as np

from cdma_rx._compile import kernel
from cdma_rx._typing import Array
from cdma_rx.parafac.kernels import cholesky, substitute

_SWEEPS = 3
_FIRST_STEP = 0.9


@kernel
def _sign_mean(value: float) -> float:
    """tanh, skipping the exponential where it is 1 to nine digits."""
    if abs(value) > 11:
        return 1.0 if value > 0 else -1.0
    return 1 - 2 / (1 + np.exp(2 * value))


@kernel
def soft_symbol(estimate: complex, precision: float, points: Array) -> tuple[complex, float]:
    """The mean and variance of a symbol, given an estimate of it."""
    if len(points) <= 4:
        side = abs(points[0].real)
        real = side * _sign_mean(2 * side * precision * estimate.real)
        imag = side * _sign_mean(2 * side * precision * estimate.imag) if len(points) == 4 else 0.0
        return complex(real, imag), max(1 - real * real - imag * imag, 0.0)
    nearest = np.inf
    for point in points:
        nearest = min(nearest, _square(estimate - point))
    total, mean, power = 0.0, 0j, 0.0
    for point in points:
        excess = (_square(estimate - point) - nearest) * precision
        if excess < 22:
            weight = np.exp(-excess)
            total, mean, power = total + weight, mean + weight * point, power + weight * _square(point)
    mean *= 1 / total
    return mean, max(power / total - _square(mean), 0.0)


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def soft_symbols(estimates: Array, variance: Array, points: Array, pilots: Array) -> tuple[Array, Array]:
    """Means (frames, nodes, symbols, users), and each user's variances summed over the symbols."""
    frames, nodes, symbols, users = estimates.shape
    means, doubt = np.empty(estimates.shape, np.complex128), np.zeros((frames, nodes, users))
    for f in range(frames):
        for n in range(nodes):
            for k in range(symbols):
                for r in range(users):
                    if k < len(pilots):
                        means[f, n, k, r] = pilots[k, r]
                    else:
                        means[f, n, k, r], own = soft_symbol(
                            estimates[f, n, k, r], 1 / variance[f, n, r], points
                        )
                        doubt[f, n, r] += own
    return means, doubt


@kernel
def detect_jointly(
    matched: Array, grams: Array, turns: Array, points: Array, pilots: Array, real: bool
) -> tuple[Array, Array, Array, Array]:
    """Soft interference cancellation by expectation propagation, symbol by symbol.

    ``matched`` (frames, nodes, symbols, users) is ``H^H x`` and ``grams`` is ``H^H H``, both over the noise
    power. ``turns`` is each symbol's carrier phase as a unit number, or has no symbols. If ``real``, the
    inputs are real and so are the symbols.

    Each user in turn gets the MMSE estimate given Gaussian beliefs about the others. The alphabet sharpens
    it, and that user's belief is set so as to give the same mean and variance.

    Returns each symbol's estimate from all but its own alphabet and the variance of that, the symbols'
    means, and each user's variances summed over the symbols.
    """
    frames, nodes, symbols, users = matched.shape
    estimates, means = np.empty(matched.shape, np.complex128), np.empty(matched.shape, np.complex128)
    variances, doubt = np.empty(matched.shape), np.zeros((frames, nodes, users))
    # For real symbols the likelihood's variance is twice the true one.
    width = 2.0 if real else 1.0
    first, lower = np.empty((users, users), np.complex128), np.zeros((users, users), np.complex128)
    covariance, column = np.empty((users, users), np.complex128), np.empty(users, np.complex128)
    centre, pull = np.empty(users, np.complex128), np.empty(users, np.complex128)
    stiffness, own = np.empty(users), np.empty(users)
    for f in range(frames):
        for n in range(nodes):
            for r in range(users):
                for s in range(users):
                    covariance[r, s] = grams[f, n, r, s] + (r == s) / width
                    first[r, s] = r == s
            cholesky(covariance, 1e-14, lower, own)
            substitute(lower, first)  # The transpose of the linear MMSE covariance.
            for k in range(symbols):
                for r in range(users):
                    stiffness[r], pull[r], centre[r] = 1 / width, 0, 0
                    for s in range(users):
                        covariance[r, s] = first[s, r]
                        centre[r] += first[s, r] * matched[f, n, k, s]
                for sweep in range(_SWEEPS):
                    unsure = 0.0
                    for r in range(users):
                        inverse = 1 / covariance[r, r].real
                        precision = max(inverse - stiffness[r], 1e-9)
                        turn = turns[f, n, k, r] if turns.shape[2] else 1 + 0j
                        estimate = (centre[r] * inverse - pull[r]) * (1 / precision)
                        estimates[f, n, k, r], variances[f, n, k, r] = estimate * np.conj(turn), 1 / precision
                        if k < len(pilots):
                            mean, own[r] = pilots[k, r], 0.0
                        else:
                            mean, own[r] = soft_symbol(estimates[f, n, k, r], precision, points)
                        means[f, n, k, r], unsure = mean, max(unsure, own[r])
                        if sweep == _SWEEPS - 1:
                            continue
                        # A belief may be neither certain, which cannot be undone, nor negative.
                        sharp = min(1 / max(width * own[r], 1e-300), 1e4 * max(precision, 1.0))
                        new_stiffness = max(sharp - precision, 0.1 / width)
                        new_pull = mean * turn * (new_stiffness + precision) - estimate * precision
                        if sweep == 0 and k >= len(pilots):
                            # Short of a full step at first, or a wrong early decision would stick.
                            blend = 1 / (_FIRST_STEP / new_stiffness + (1 - _FIRST_STEP) * width)
                            new_pull, new_stiffness = new_pull * (blend * _FIRST_STEP / new_stiffness), blend
                        change = new_stiffness - stiffness[r]
                        scale = inverse / (inverse + change)
                        shift = (new_pull - pull[r] - change * centre[r]) * scale
                        stiffness[r], pull[r] = new_stiffness, new_pull
                        for s in range(users):
                            column[s] = covariance[s, r]
                            centre[s] += column[s] * shift
                        for s in range(users):
                            weight = column[s] * (change * scale)
                            for t in range(users):
                                covariance[s, t] -= weight * np.conj(column[t])
                    if sweep and unsure < 1e-4:
                        break
                for r in range(users):
                    doubt[f, n, r] += own[r]
    return estimates, variances, means, doubt


@kernel
def settle_gains(
    columns: Array, gains: Array, least: Array, points: Array, pilots: Array, rounds: int
) -> tuple[Array, Array, Array]:
    """Fit ``column = gain * symbols + noise`` by EM, from the given gains.

    ``columns`` is (count, symbols), ``pilots`` (count, pilot symbols), and ``least`` (count,) a lower bound
    on each noise variance. Returns the gains, the noise variances and the negative log-likelihoods.
    """
    count, symbols = columns.shape
    gains, variances, misfit = gains.copy(), least.copy(), np.zeros(count)
    for c in range(count):
        for step in range(rounds):
            power = max(_square(gains[c]), 1e-300)
            inverse, precision = np.conj(gains[c]) * (1 / power), power / variances[c]
            cross, sent, received, entropy = 0j, 1e-300, 0.0, 0.0
            for k in range(symbols):
                if k < pilots.shape[1]:
                    mean, doubt = pilots[c, k], 0.0
                else:
                    mean, doubt = soft_symbol(columns[c, k] * inverse, precision, points)
                cross += columns[c, k] * np.conj(mean)
                sent, received = sent + _square(mean) + doubt, received + _square(columns[c, k])
                if step == rounds - 1 and doubt > 1e-6:
                    entropy += _entropy(columns[c, k] * inverse, precision, points)
            gains[c] = cross * (1 / sent)
            residual = max(received - _square(cross) / sent, 0.0)
            variances[c] = max(residual / symbols, least[c])
            misfit[c] = residual / variances[c] + symbols * np.log(variances[c]) - entropy
    return gains, variances, misfit


@kernel
def _entropy(estimate: complex, precision: float, points: Array) -> float:
    nearest = np.inf
    for point in points:
        nearest = min(nearest, _square(estimate - point))
    total = mean_excess = 0.0
    for point in points:
        excess = (_square(estimate - point) - nearest) * precision
        if excess < 14:
            weight = np.exp(-excess)
            total, mean_excess = total + weight, mean_excess + weight * excess
    return np.log(total) + mean_excess / total


@kernel
def search_lattice(columns: Array, candidates: Array, points: Array) -> Array:
    """For each row of ``columns``, the candidate gain at which it lies closest to a square QAM lattice."""
    edge = points.real.max()
    spacing = 2 * edge / (np.sqrt(len(points)) - 1)
    best = np.zeros(len(columns), np.complex128)
    for c in range(len(columns)):
        lowest = np.inf
        for gain in candidates:
            inverse, total = np.conj(gain) * (1 / _square(gain)), 0.0
            for k in range(columns.shape[1]):
                value = columns[c, k] * inverse
                for part in (value.real, value.imag):
                    level = np.rint((min(max(part, -edge), edge) + edge) / spacing) * spacing - edge
                    total += (part - level) ** 2
            if total * _square(gain) < lowest:
                lowest, best[c] = total * _square(gain), gain
    return best
