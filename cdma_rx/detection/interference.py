"""Removing DC offsets and narrowband interference before a blind fit.

A tone folds into a rank-one term, exactly as a user does, so it would take a user's place. What tells
them apart is the spectrum: a user is spread, and an interferer stands far above its surroundings.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage, optimize

from cdma_rx._typing import Array

# From this many samples on, one period resolves a spectrum, and no code looks narrowband in it.
LONG_PERIOD = 512
# With fewer symbols there are too few bins to tell what a line's surroundings are.
_FEWEST_SYMBOLS = 32
# An exponentially distributed bin passes 30 medians about once in 10^9.
_MEDIANS = 30.0
_MOST_STEPS = 100


def remove_narrowband(x: Array) -> tuple[Array, Array]:
    """Clean (antennas, period, symbols), whose periods follow each other in time.

    Returns the cleaned array and the frequencies removed, in cycles per sample.
    """
    antennas, period, symbols = x.shape
    stream = x.transpose(0, 2, 1)
    found: list[float] = []
    if period >= LONG_PERIOD:
        # Every period gets the same linear map, so the users stay exactly trilinear.
        stream, found = _excise(stream.reshape(-1, period), _band_limit)
    if symbols >= _FEWEST_SYMBOLS:
        # The whole stream resolves tones that one period does not.
        stream, tones = _excise(stream.reshape(antennas, -1), lambda power: _line_limit(power, period))
        found += tones
    if not found:
        return x, np.zeros(0)
    cleaned = stream.reshape(antennas, symbols, period).transpose(0, 2, 1)
    frequencies = np.sort((np.array(found) + 0.5) % 1 - 0.5)
    resolution = 1 / period if period >= LONG_PERIOD else 1 / (period * symbols)
    groups = np.split(frequencies, np.flatnonzero(np.diff(frequencies) > 8 * resolution) + 1)
    return cleaned if np.iscomplexobj(x) else cleaned.real, np.array([np.median(group) for group in groups])


def running_median(power: Array) -> Array:
    """The level of a spectrum, untouched by anything narrower than about 3 % of the band."""
    return ndimage.median_filter(power, min(len(power) // 32 * 2 + 1, 4001), mode="wrap")


def _band_limit(power: Array) -> Array:
    # The scatter is measured, because strong users make the spectrum as ragged as their codes'.
    level = running_median(power)
    return 2 * level + _MEDIANS * running_median(np.abs(power - level))


def _line_limit(power: Array, period: int) -> Array:
    # A user whose symbols seldom change has lines too, but a whole comb of them, a symbol rate apart.
    comb = power.reshape(period, -1)
    rank = max(period - 3, 0)
    teeth = np.partition(comb, rank, axis=0)[rank] * (period > 1)
    rows = np.roll(power, comb.shape[1] // 2).reshape(comb.shape)
    # Two staggered sets of blocks, so that a steep slope does not pass for a line.
    staggered = np.roll(np.repeat(np.median(rows, axis=1), comb.shape[1]), -(comb.shape[1] // 2))
    level = np.maximum(np.median(comb, axis=1, keepdims=True), staggered.reshape(comb.shape))
    return np.maximum(_MEDIANS * level, 8 * teeth).ravel()


def _excise(rows: Array, limit: Callable[[Array], Array]) -> tuple[Array, list[float]]:
    """Take out of each row, strongest first, whatever passes the limit in the rows' mean spectrum."""
    spectra = fft.fft(rows)
    length = spectra.shape[1]
    kept, found = np.ones(length, bool), []
    power = _power(spectra)
    rounding = 1e-24 * power.max()
    ceiling, settled = limit(power) + rounding, True
    for _ in range(_MOST_STEPS):
        if not (power > ceiling).any() and not settled:
            # The skirts of what is gone had raised the level, and may have hidden something weaker.
            ceiling, settled = limit(np.where(kept, power, np.median(power))) + rounding, True
        over = power > ceiling
        if not over.any():
            break
        peak = int(np.argmax(power * over))
        run = _run_around(over, peak)
        frequency = _best_tone(spectra, kept, peak)
        if np.count_nonzero(power[run] > power[peak] / 10) > 4:
            # A band and no tone: its bins go, and the projection below then takes its skirts.
            kept[run], spectra[:, run] = False, 0
            frequency = peak + (run[len(run) // 2] - peak + length // 2) % length - length // 2 + 0.5
        tone = _tone(frequency, np.arange(length), length) * kept
        spectra -= np.outer(spectra @ tone.conj(), tone / max(np.vdot(tone, tone).real, 1e-300))
        found.append(frequency / length)
        power, settled = _power(spectra), False
    return (fft.ifft(spectra) if found else rows), found


def _power(spectra: Array) -> Array:
    return (spectra.real**2 + spectra.imag**2).mean(axis=0)


def _run_around(over: Array, peak: int) -> Array:
    """The bins of the stretch that passes the limit around the peak, across gaps of a few bins."""
    middle = len(over) // 2
    bins = np.flatnonzero(np.roll(over, middle - peak))
    run = next(run for run in np.split(bins, np.flatnonzero(np.diff(bins) > 4) + 1) if middle in run)
    return (np.arange(run[0], run[-1] + 1) + peak - middle) % len(over)


def _tone(frequency: float, bins: Array, length: int) -> Array:
    """These bins of the transform of a tone, up to a factor. Its frequency is counted in bins."""
    distance = (frequency - bins + length / 2) % length - length / 2
    return np.exp(1j * np.pi * distance * (1 - 1 / length)) * np.sinc(distance) / np.sinc(distance / length)


def _best_tone(spectra: Array, kept: Array, peak: int) -> float:
    length = spectra.shape[1]
    bins = np.unique(np.arange(peak - 16, peak + 17) % length)
    nearby = spectra[:, bins]

    def loss(shift: float) -> float:
        tone = _tone(peak + shift, bins, length) * kept[bins]
        return -float(np.linalg.norm(nearby @ tone.conj()) / np.linalg.norm(tone))

    return peak + optimize.minimize_scalar(loss, bounds=(-0.7, 0.7), options={"xatol": 1e-8}).x
