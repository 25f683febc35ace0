"""Spectra and correlations, without a model."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from procident_core.dynamics.transfer import Complex
from procident_core.values.frequency import MeasuredResponse
from procident_core.values.table import Array

_BANDS = 44
_FEWEST_ROWS = 16
_NOISE_LINES = 6  # the fewest Fourier lines from which to judge the noise


def measured_response(
    pieces: Sequence[tuple[Array, Array]], dt_s: float
) -> MeasuredResponse | None:
    """G(jω) = Σ PV·conj(OP) / Σ|OP|² over bands of equal ratio, from (OP, PV) pieces.

    The signals are differenced and not windowed: a step becomes a pulse that ends inside the
    record, so a step test does not leak. Coherence is the share of PV's power in a band that is
    not noise. Feedback biases the ratio wherever upsets, not the set point, moved OP.
    None if OP or PV never moves.
    """
    moving = [(op, pv) for op, pv in pieces if len(op) > _FEWEST_ROWS and np.ptp(op) and np.ptp(pv)]
    if not moving:
        return None
    omega, op, pv = _lines(moving)
    edges = np.unique(np.searchsorted(omega, np.geomspace(omega[0], np.pi, _BANDS + 1)))
    edges[-1] = len(omega)
    power = np.abs(op) ** 2
    op_power, pv_power, moment, cross = (
        np.add.reduceat(lines, edges[:-1])
        for lines in (power, np.abs(pv) ** 2, power * omega, pv * op.conj())
    )
    kept = np.flatnonzero((op_power > 1e-12 * op_power.max()) & (np.abs(cross) > 0))
    if len(kept) < 3:
        return None
    noise = _noise_power(omega, op, pv, edges[kept], edges[kept + 1])
    ratio, centre = cross[kept] / op_power[kept], moment[kept] / op_power[kept]
    coherence = np.clip(1 - noise / pv_power[kept], 0, 1)
    return MeasuredResponse(
        omega_rad_s=rounded(centre / dt_s),
        magnitude=rounded(np.abs(ratio)),
        phase_deg=rounded(np.degrees(_unwrapped(centre, np.angle(ratio), coherence))),
        coherence=rounded(coherence, 3),
    )


def correlate(first: Array, second: Array, lags: int) -> Array:
    """Σ first(k)·second(k + lag), for lags from 0 to `lags` - 1."""
    size = 1 << math.ceil(math.log2(len(first) + lags) - 3)
    size *= -(-(len(first) + lags) // size)  # a length that the FFT is quick on
    spectrum = np.fft.rfft(first, size)
    other = spectrum if second is first else np.fft.rfft(second, size)
    return np.fft.irfft(spectrum.conj() * other, size)[:lags]


def rounded(values: Array, digits: int = 5) -> tuple[float, ...]:
    """A curve to store, with no more digits than a plot needs."""
    return tuple(float(f"{value:.{digits}g}") for value in values)


def _lines(pieces: Sequence[tuple[Array, Array]]) -> tuple[Array, Complex, Complex]:
    """The Fourier lines of every piece's differences, by rising frequency in rad per sample."""
    omega, ops, pvs = [], [], []
    for op, pv in pieces:
        rows = len(op) - 1
        if rows > 50_000:  # give up a few last rows for a length with small factors
            rows -= rows % (1 << (rows.bit_length() - 6))
        omega.append(2 * np.pi * np.fft.rfftfreq(rows)[1:])
        ops.append(np.fft.rfft(np.diff(op), rows)[1:])
        pvs.append(np.fft.rfft(np.diff(pv), rows)[1:])
    order = np.argsort(np.concatenate(omega), kind="stable")
    return np.concatenate(omega)[order], np.concatenate(ops)[order], np.concatenate(pvs)[order]


def _noise_power(
    omega: Array, op: Complex, pv: Complex, starts: NDArray[np.intp], stops: NDArray[np.intp]
) -> Array:
    """The power in each band of lines that a ratio, quadratic in log ω, leaves unexplained."""
    widths = stops - starts
    firsts = np.clip(starts - np.maximum(_NOISE_LINES - widths, 0) // 2, 0, len(op) - _NOISE_LINES)
    strides = widths // 2000 + 1
    counts = -(np.maximum(stops - firsts, _NOISE_LINES) // -strides)
    heads = np.cumsum(counts) - counts
    share = np.arange(counts.sum()) - heads.repeat(counts)
    near = firsts.repeat(counts) + share * strides.repeat(counts)
    place, left, basis = np.log(omega[near] / omega[starts].repeat(counts)), pv[near], [op[near]]

    def rest(signal: Complex, along: Complex) -> Complex:
        product, power = (np.add.reduceat(x * along.conj(), heads) for x in (signal, along))
        return np.asarray(signal - along * (product / (power.real + 1e-300)).repeat(counts))

    for _ in range(2):  # Gram and Schmidt, in all bands at once
        basis.append(reduce(rest, basis, basis[-1] * place))
    left = reduce(rest, basis, left)
    return np.asarray(np.add.reduceat((left * left.conj()).real, heads) / (counts - 3) * widths)


def _unwrapped(omega: Array, phase: Array, coherence: Array) -> Array:
    """Each phase on the turn nearest to the trend of the coherent ones before it.

    A dead time turns the phase by more than half a circle between the upper bands.
    """
    result = np.empty_like(phase)
    anchors = [(0.0, -np.pi / 2 if math.cos(phase[0]) < 0 or phase[0] < 0 else 0.0)]
    for band, (at, angle) in enumerate(zip(omega, phase, strict=True)):
        expected = anchors[-1][1]
        if len(anchors) > 4:
            slope = (anchors[-1][1] - anchors[-4][1]) / (anchors[-1][0] - anchors[-4][0])
            expected += min(slope, 0) * (at - anchors[-1][0])
        result[band] = angle + 2 * np.pi * round((expected - angle) / (2 * np.pi))
        if coherence[band] > 0.7:
            anchors.append((at, result[band]))
    return result
