"""Butterworth filters that start without a transient.

They are designed and run without SciPy, whose import takes longer than a prefilter's work on a week
of rows. The tests hold them to SciPy's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from procident_core.dynamics.response import run_states
from procident_core.values.table import Array


@dataclass(frozen=True, eq=False)
class Butterworth:
    """A filter in sections (b, a) of two poles: one polynomial of order 5 or 10 would lose them."""

    sections: Sequence[tuple[Array, Array]]
    passes_level: bool

    @classmethod
    def of(
        cls, order: int, low_pass_rad_s: float, high_pass_rad_s: float | None, dt_s: float
    ) -> "Butterworth":
        """A low-pass, or with `high_pass_rad_s` a band-pass, by s = (z - 1)/(z + 1), prewarped."""
        top, bottom = np.tan(np.array([low_pass_rad_s, high_pass_rad_s or 0.0]) * dt_s / 2)
        centre = np.exp(-2j * np.arctan(np.sqrt(top * bottom)))  # 1/z, where the gain is 1

        def section(*poles: complex) -> tuple[Array, Array]:
            a = np.asarray(np.poly([(1 + s) / (1 - s) for s in poles]).real, float)
            b = np.poly([1, -1] if bottom else [-1] * len(poles))
            return b * abs(np.polyval(a[::-1], centre) / np.polyval(b[::-1], centre)), a

        def moved(pole: complex) -> list[complex]:
            """Where the band puts a pole of the filter that cuts off at 1."""
            return (
                [*np.roots([1, -pole * (top - bottom), top * bottom])] if bottom else [pole * top]
            )

        upper = 1j * np.exp(1j * np.pi * (np.arange(order // 2) + 0.5) / order)
        sections = [section(s, s.conjugate()) for pole in upper for s in moved(pole)]
        return cls(sections + [section(*moved(-1))] * (order % 2), not bottom)

    def polynomials(self) -> tuple[Array, Array]:
        b, a = (reduce(np.convolve, each) for each in zip(*self.sections, strict=True))
        return b, a

    def apply(self, signal: Array, before: float) -> Array:
        """The filtered signal, as if it had always stood at `before`."""
        a, b, c, d = np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0
        for num, den in self.sections:
            own, push = _states(num, den)
            a = np.block([[a, np.zeros((len(a), len(own)))], [np.outer(push, c), own]])
            b, c, d = np.r_[b, d * push], np.r_[num[0] * c, np.eye(len(own))[0]], num[0] * d
        changes = signal - before
        delayed = run_states(a, b[:, None], c[None], changes[:, None], np.zeros(len(a)))[:, 0]
        return np.asarray(delayed + d * changes + before * self.passes_level)


def _states(num: Array, den: Array) -> tuple[Array, Array]:
    """A and B of a section whose output is its first state plus num[0] times its input.

    The poles' mean stands on A's diagonal: powers of a companion matrix would lose slow poles.
    """
    push = num[1:] - num[0] * den[1:]
    if len(push) == 1:
        return -den[1:, None], push
    mean = -den[1] / 2
    return np.array([[mean, 1], [mean**2 - den[2], mean]]), np.array([[1, 0], [mean, 1]]) @ push
