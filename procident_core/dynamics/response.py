"""The open-loop simulator: difference equations, state equations, and any model through them."""

import math

import numpy as np

from procident_core.dynamics.sampling import Sampled, sample
from procident_core.dynamics.transfer import transfer
from procident_core.values.models import LoopModel
from procident_core.values.table import Array

_CHUNK = 1 << 15
_SPECK = 1e-100  # keeps a decaying state out of the denormal numbers, which are 100 times slower
_SETTLED = 50  # time constants, after which even a repeated pole leaves less than rounding does
_CROWDED = 1e-8  # of A(1): below it, poles near z = 1 leave a polynomial without digits


def delayed(signal: Array, samples: int, before: float = 0.0) -> Array:
    """`signal` so many samples later, having stood at `before`."""
    late = np.empty(signal.shape)
    late[..., :samples] = before
    late[..., samples:] = signal[..., : max(signal.shape[-1] - samples, 0)]
    return late


def prolonged(signal: Array, samples: int) -> Array:
    """`signal` cut to so many samples, or kept at its last value until then."""
    if (length := signal.shape[-1]) >= samples:
        return signal[..., :samples]
    whole = np.empty((*signal.shape[:-1], samples))
    whole[..., :length], whole[..., length:] = signal, signal[..., -1:]
    return whole


def settling_samples(a: Array, most: int) -> int:
    """Samples after which 1/A has come to rest, up to `most`.

    Its poles lie within a radius r if A(r·z) is stable, which is quicker to test than to find them.
    """
    samples, terms = 128, a.tolist()
    while samples < most:
        rest = [term * math.exp(_SETTLED * k / samples) for k, term in enumerate(terms)]
        while len(rest) > 1 and abs(reflection := rest[-1] / rest[0]) < 1:  # Schur and Cohn
            rest = [x - reflection * y for x, y in zip(rest[:-1], rest[:0:-1], strict=True)]
        if len(rest) == 1:
            break
        samples *= 2
    return min(samples + len(a), most)


def convolve(pulses: Array, signal: Array) -> Array:
    """The response to `signal`, of the same length, and exactly zero until it can begin."""
    size = 2 ** math.ceil(math.log2(2 * len(signal)))
    product = np.fft.rfft(pulses, size) * np.fft.rfft(signal, size)
    response = np.fft.irfft(product, size)[: len(signal)]
    response[: np.argmax(pulses != 0) + np.argmax(signal != 0)] = 0
    return response


def filtered(b: Array, a: Array, signals: Array) -> Array:
    """y of A·y = B·x from rest, with A monic, for one signal x or for each row.

    LAPACK's banded solver is as quick at this as `scipy.signal.lfilter`, and is imported in a
    quarter of the time.
    """
    length = signals.shape[-1]
    rows = signals.reshape(-1, length)
    rows = b[0] * rows if len(b) == 1 else _moving_sums(b, rows)
    if order := len(a) - 1:
        from scipy.linalg.lapack import dtbtrs

        rows += _SPECK
        one_row = np.asarray(a[::-1], float).tobytes()  # bytes repeat ten times as fast as arrays
        band = np.frombuffer(one_row * min(length, _CHUNK)).reshape(-1, order + 1)
        for start in range(0, length, _CHUNK):
            part = rows[:, start : start + _CHUNK]
            for row in range(min(order, part.shape[1]) if start else 0):
                part[:, row] -= rows[:, start + row - order : start] @ a[:row:-1]
            part[:] = dtbtrs(band[: part.shape[1]].T, part.T, "U", "T", "U", True)[0].T
    return rows.reshape(signals.shape)


def _moving_sums(b: Array, rows: Array) -> Array:
    sums = np.empty(rows.shape)
    for row, total in zip(rows, sums, strict=True):
        total[:] = np.convolve(row, b)[: len(row)]
    return sums


def run_states(a: Array, b: Array, c: Array, inputs: Array, start: Array) -> Array:
    """The outputs [sample, output] of x(k+1) = a·x + b·u, y = c·x, from the state `start`.

    It advances a block of samples at a time, so that a long record costs matrix products
    rather than a Python loop.
    """
    samples, width = inputs.shape
    block = max(1, min(256 // max(width, len(c)), int(np.sqrt(samples))))
    seen, pushed = [c], [b]
    for _ in range(block - 1):
        seen.append(seen[-1] @ a)
        pushed.append(a @ pushed[-1])
    impulse = np.array([np.zeros((len(c), width)), *(row @ b for row in seen[:-1])])
    since = np.maximum(np.subtract.outer(np.arange(block), np.arange(block)), 0)
    forced = impulse[since].transpose(0, 2, 1, 3).reshape(block * len(c), block * width)
    free, push, leap = np.vstack(seen), np.hstack(pushed[::-1]), np.linalg.matrix_power(a, block)

    outputs, state = np.empty((samples, len(c))), start
    for first in range(0, samples, 1024 * block):
        chunk = inputs[first : first + 1024 * block]
        blocks = -(-len(chunk) // block)
        moves = np.pad(chunk, ((0, blocks * block - len(chunk)), (0, 0))).reshape(blocks, -1)
        states = moves @ push.T
        for row in states:
            row[:], state = state, leap @ state + row
        answer = states @ free.T + moves @ forced.T
        outputs[first : first + len(chunk)] = answer.reshape(-1, len(c))[: len(chunk)]
    return outputs


def run_sampled(system: Sampled, late: Array) -> Array:
    """The output, or a row for each, from rest. `late` is the input after its whole delay."""
    num, den = system.polynomials
    if len(den) > 3 and abs(den.sum()) < _CROWDED:
        return run_as_states(system, late)
    outputs = [filtered(row, den, late) for row in num.reshape(-1, num.shape[-1])]
    return np.reshape(outputs, (*num.shape[:-1], -1))


def run_as_states(system: Sampled, late: Array) -> Array:
    """As `run_sampled`, for any order and without SciPy, but slower."""
    inputs = np.column_stack([late, delayed(late, 1)])
    b, c = np.column_stack([system.b_now, system.b_late]), np.atleast_2d(system.c)
    outputs = run_states(system.a, b, c, inputs, np.zeros(len(b))).T + system.d * inputs[:, 1]
    return np.asarray(outputs.reshape(*system.c.shape[:-1], -1))


def respond(model: LoopModel, moves: Array, dt_s: float) -> Array:
    """The change in PV, from rest, when OP's changes `moves` are each held for `dt_s`."""
    plant = transfer(model)
    if plant.dt_s is None:
        system = sample(plant, dt_s)
        return _without_speck(run_sampled(system, delayed(moves, system.whole)))
    if math.isclose(plant.dt_s, dt_s, rel_tol=1e-6):
        late = delayed(moves, round(plant.delay_s / dt_s) + 1)
        return _without_speck(filtered(plant.num, plant.den, late))
    # A sampled model runs at its own period, on the mean of OP over each of its samples.
    edges = np.arange(len(moves) + 1) * dt_s
    own = np.arange(0, edges[-1] + plant.dt_s, plant.dt_s)
    area = np.interp(own, edges, np.r_[0, np.cumsum(moves)] * dt_s)
    held = np.r_[np.diff(area) / plant.dt_s, 0]
    return np.asarray(np.interp(edges[:-1], own, respond(model, held, plant.dt_s)))


def step_response(model: LoopModel, dt_s: float, samples: int) -> Array:
    """The change in PV after OP rises by 1 at time 0."""
    return respond(model, np.ones(samples), dt_s)


def _without_speck(response: Array) -> Array:
    response[np.abs(response) < 1e20 * _SPECK] = 0
    return response
