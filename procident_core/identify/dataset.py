"""The rows that an estimator learns from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from procident_core.dynamics.response import delayed
from procident_core.values.table import Array


@dataclass(frozen=True, eq=False)
class Segment:
    """Unbroken rows, with an offset and an initial state of their own.

    `u` is [input, row]: OP, and then any load. `y` is PV, or [output, row] for several. `r` is
    the set point in a closed loop, inferred from OP unless `r_logged`. `op_before` is OP's steady
    value before the first row, if the user stated it. `filtered` is `u` and `y`, prefiltered.
    The first `run_in` rows only drive the plant: they answer earlier moves, and are not fitted.
    """

    time_s: Array
    u: Array
    y: Array
    r: Array | None = None
    r_logged: bool = False
    op_before: float | None = None
    at_rest: bool = False
    filtered: tuple[Array, Array] | None = None
    run_in: int = 0

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def op(self) -> Array:
        return np.asarray(self.u[0])

    @property
    def ops(self) -> Array:
        """OP, after its stated value before the first row if there is one."""
        return self.op if self.op_before is None else np.r_[self.op_before, self.op]

    def with_ops(self, ops: Array) -> Segment:
        before = float(ops[0]) if len(ops) > len(self) else None
        return replace(self, u=np.vstack([ops[-len(self) :], self.u[1:]]), op_before=before)

    @property
    def closed_loop(self) -> bool:
        return self.r is not None

    @property
    def fitted_rows(self) -> int:
        return len(self) - self.run_in

    @cached_property
    def excitation(self) -> Array:
        """The changes, row by row, of what moved the loop from outside: the set point, or OP."""
        drive = self.op if self.r is None else self.r
        before = self.op_before if self.r is None else None
        return np.diff(drive, prepend=drive[0] if before is None else before)

    @cached_property
    def origin(self) -> Array:
        """The inputs at which the plant's state is zero: where they rested, or else their means."""
        if not self.at_rest:
            return np.asarray(self.u.mean(axis=1))
        return np.array([self.op[0] if self.op_before is None else self.op_before, *self.u[1:, 0]])

    @cached_property
    def moves(self) -> Array:
        return self.u - self.origin[:, None]

    @cached_property
    def signed_moves(self) -> Array:
        """OP's moves summed, each signed by the way that the latest outside move sent OP."""
        pushes = self.excitation
        if self.r is None:
            return np.cumsum(np.abs(pushes))
        latest = np.maximum.accumulate(np.where(pushes != 0, np.arange(len(pushes)), 0))
        way = np.sign(np.cov(self.r, self.op)[0, 1] * pushes[latest])
        return np.asarray(np.cumsum(np.diff(self.op, prepend=self.op[0]) * way))

    def late(self, index: int, rows: int) -> Array:
        """One input's moves so many rows later. It was steady before the first row."""
        moves = self.moves[index]
        return delayed(moves, rows, 0.0 if self.at_rest else moves[0])

    def as_filtered(self) -> Segment:
        u, y = self.filtered or (self.u, self.y)
        return replace(self, u=u[: len(self.u)], y=y, op_before=None, at_rest=False)

    def cut(self, rows: slice) -> Segment:
        part = replace(
            self,
            time_s=self.time_s[rows],
            u=self.u[:, rows],
            y=self.y[..., rows],
            r=None if self.r is None else self.r[rows],
            filtered=self.filtered and (self.filtered[0][:, rows], self.filtered[1][rows]),
        )
        part = replace(part, run_in=min(self.run_in, len(part) // 2))
        return replace(part, op_before=None, at_rest=False) if rows.start else part


@dataclass(frozen=True, eq=False)
class Dataset:
    """Segments of one plant at one period. Records are pooled by joining their segments.

    `delay_s` is a dead time to start from, if one is known. `stride` is the rows that PV needs
    to bring one new value, which compression or a slow sensor raises above 1, and `resolution`
    the step between PV's possible values. An analyser repeats each reading for `hold` rows.
    """

    segments: tuple[Segment, ...]
    dt_s: float
    delay_s: float | None = None
    stride: int = 1
    resolution: float = 0.0
    hold: float = 1.0

    def __len__(self) -> int:
        return sum(map(len, self.segments))

    @property
    def fitted_rows(self) -> int:
        return sum(segment.fitted_rows for segment in self.segments)

    @property
    def longest(self) -> int:
        return max(map(len, self.segments))

    @property
    def closed_loop(self) -> bool:
        return any(segment.closed_loop for segment in self.segments)

    @property
    def has_load(self) -> bool:
        return len(self.segments[0].u) > 1

    @cached_property
    def ops(self) -> Array:
        return np.concatenate([segment.ops for segment in self.segments])

    @cached_property
    def pushes(self) -> Array:
        return np.concatenate([segment.excitation for segment in self.segments])

    @cached_property
    def swing(self) -> float:
        """PV's largest range within a segment."""
        return max(float(np.ptp(segment.y)) for segment in self.segments) or 1.0

    def of(self, segments: Iterable[Segment]) -> Dataset:
        return replace(self, segments=tuple(segments))

    def before(self, time_s: float) -> Dataset:
        """The rows before a time."""
        parts = (s.cut(slice(0, np.searchsorted(s.time_s, time_s))) for s in self.segments)
        return self.of(part for part in parts if len(part) > 2)

    @property
    def may_rest(self) -> bool:
        """Whether starting at rest is in question: one test in open loop, with nothing stated."""
        first = self.segments[0]
        return len(self.segments) == 1 and not first.closed_loop and first.op_before is None

    def resting(self, at_rest: bool) -> Dataset:
        return self.of([replace(self.segments[0], at_rest=at_rest)]) if self.may_rest else self
