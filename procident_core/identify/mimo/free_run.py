"""A multivariable model beside measured rows: its free run and its one-step errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from procident_core.dynamics.response import filtered, run_states
from procident_core.dynamics.statespace import System, discretise
from procident_core.dynamics.transfer import poles
from procident_core.identify.dataset import Dataset, Segment
from procident_core.identify.free_run import TRACE_ROWS, fit_pct
from procident_core.identify.mimo.series import Names, advanced, by_level, stacked
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import Arma, proposals
from procident_core.identify.pem.structure import NONE, Known, known_response
from procident_core.identify.pem.summed import slow_motion
from procident_core.identify.views import with_run_in
from procident_core.signals.thinning import envelope_rows
from procident_core.values.findings import Refusal
from procident_core.values.models import ArMimo, Multivariable, TfMatrix
from procident_core.values.table import Array, Table

_Run = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The rows that were scored, and for each segment the errors [output, row] of two kinds."""

    model: Multivariable
    data: Dataset
    errors: list[Array]
    one_step_errors: list[Array]

    @property
    def rmse(self) -> Array:
        squares = sum(np.einsum("sk,sk->s", each, each) for each in self.errors)
        return np.asarray(np.sqrt(squares / len(self.data)))

    def percentages(self, *, one_step: bool = False) -> list[float | None]:
        errors = self.one_step_errors if one_step else self.errors
        levels = [np.hstack([s.y for s in level]) for level in by_level(self.data)]
        each = zip(zip(*errors, strict=True), zip(*levels, strict=True), strict=True)
        return [fit_pct([*own], [*measured]) for own, measured in each]

    def trace(self) -> Table:
        """The free run beside the measured signals, thinned. A run's column is `NAME (model)`."""
        model, parts = self.model, list[Array]()
        for s, errors in zip(self.data.segments, self.errors, strict=True):
            kept = envelope_rows([*s.y[:4]], max(TRACE_ROWS * len(s) // len(self.data), 12))
            simulated = s.y[:, kept] - errors[:, kept]
            simulated[:, : bool(parts)] = np.nan  # lines must not bridge the rows left out
            parts.append(np.vstack([s.time_s[kept], s.u[:, kept], s.y[:, kept], simulated]))
        names = [*model.inputs, *model.outputs]
        names += [f"{name} (model)" for name in model.outputs if model.inputs]
        time_s, *columns = np.hstack(parts)
        return Table(time_s, dict(zip(names, columns, strict=False)))


def free_run(model: Multivariable, data: Dataset, direct: Names = ()) -> FreeRun:
    """Run the model on the measured inputs alone, with its level and first states found afresh.

    The rows that fix those states are not scored. A `tf-matrix` takes `direct` inputs a row early.
    """
    if isinstance(model, TfMatrix):
        return _run_paths(model, advanced(data, model.inputs, direct))
    system = discretise(model, model.dt_s or data.dt_s, direct=True)
    order = -(-len(system.a) // len(system.c))
    data = data.of(s for s in data.segments if len(s) > order + 1)
    if not data.segments:
        message = f"The log has no unbroken stretch longer than the model's memory, {order} rows."
        raise Refusal("record-too-short", message, "Give a longer log.")
    lags = system.a[:, : len(system.c)]
    gain = lags if isinstance(model, ArMimo) else np.array(model.k or 0 * system.c.T)
    with np.errstate(all="ignore"):  # a forced unstable model overflows
        runs = [run for each in by_level(data) for run in _run_level(system, gain, each, order)]
    scored = data.of(s.cut(slice(order, None)) for s in data.segments)
    return FreeRun(model, scored, [free for free, _ in runs], [step for _, step in runs])


def _run_level(system: System, gain: Array, segments: list[Segment], order: int) -> Iterator[_Run]:
    """The level is the mean error of the predictor with this `gain`, once its start has faded."""
    c, outputs, rest = system.c, len(system.c), np.zeros(len(gain))
    predictor, seen, sizes = system.a - gain @ c, [c], np.abs(c).max(axis=1) + 1e-300
    while len(seen) < 500 and 1e-4 < np.abs((seen[-1] @ predictor).T / sizes).max() < 1e30:
        seen.append(seen[-1] @ predictor)
    centre = stacked(segments[0].cut(slice(0, 10_000))).mean(axis=0)
    series, feed = [stacked(segment) - centre for segment in segments], np.c_[gain, system.b]
    for values in series:
        values[:, :outputs] -= 0 if system.d is None else values[:, outputs:] @ system.d.T
    steps = [v[:, :outputs] - run_states(predictor, feed, c, v, rest) for v in series]
    heads = [min(len(seen), max(len(errors) // 2, order)) for errors in steps]
    tails = [errors[head:] for errors, head in zip(steps, heads, strict=True)]
    level = np.sum([tail.sum(axis=0) for tail in tails], axis=0) / sum(map(len, tails))
    # The level rides along as one more state, which stays at 1.
    a = np.block([[system.a, gain @ level[:, None]], [rest, 1]])
    b, spread = np.pad(system.b, ((0, 1), (0, 0))), tails[0][:5000].std(axis=0) + 1e-6 * sizes
    for values, errors, head in zip(series, steps, heads, strict=True):
        errors -= level
        basis = np.nan_to_num(np.array(seen[:head]) / spread[:, None]).reshape(-1, len(gain))
        start = np.linalg.pinv(basis) @ (errors[:head] / spread).ravel()
        errors[:head] -= seen[:head] @ start
        free = run_states(a, b, np.c_[c, level], values[:, outputs:], np.r_[start, 1])
        yield np.subtract(values[:, :outputs], free, out=free)[order:].T, errors[order:].T


def _run_paths(model: TfMatrix, data: Dataset) -> FreeRun:
    data, free, steps = with_run_in(data, max(p.delay_s for p in model.paths.values())), [], []
    for n, row in enumerate(model.pairs):
        paths, left = [(index, path) for index, path in enumerate(row) if path], []
        for s in data.segments:
            answers = (known_response(path, s, index, data.dt_s) for index, path in paths)
            left.append(replace(s, y=s.y[n] - sum(answers)))
        den = slow_motion(np.exp(rate * data.dt_s) for _, path in paths for rate in poles(path))
        free.append(vs := Estimate(data.of(left), Known((), den), NONE, Arma()).disturbances)
        noise = proposals([v[:20_000] for v in vs[:8]], 1e-3 * float(vs[0].std()) + 1e-100)[0]
        steps.append([filtered(noise.d, noise.c, v) for v in vs])
    errors = ([*map(np.array, zip(*each, strict=True))] for each in (free, steps))
    return FreeRun(model, data.of(s.cut(slice(s.run_in, None)) for s in data.segments), *errors)
