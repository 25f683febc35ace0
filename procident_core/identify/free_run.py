"""A given model run over a dataset, with only offsets and initial states estimated."""

from dataclasses import dataclass, replace

import numpy as np

from procident_core.dynamics.nonlinear import straightener
from procident_core.dynamics.transfer import runaway_per_s, steady_gain, transfer
from procident_core.identify.dataset import Dataset, Segment
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import Arma
from procident_core.identify.pem.structure import NONE, Known, known_response, paths_of, slow_modes
from procident_core.identify.pem.uncertainty import size_of
from procident_core.identify.straightening import as_linear
from procident_core.identify.views import with_run_in
from procident_core.signals.thinning import envelope_rows
from procident_core.values.models import LoopModel, OperatingPoint
from procident_core.values.table import Array, Table

TRACE_ROWS = 20_000  # that a bundle keeps of a free run


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The rows that were scored, and for each segment PV less the model's PV."""

    data: Dataset
    errors: list[Array]
    operating_point: OperatingPoint

    @property
    def rmse(self) -> float:
        return float(np.sqrt(sum(error @ error for error in self.errors) / len(self.data)))

    @property
    def simulation_pct(self) -> float | None:
        return fit_pct(self.errors, [segment.y for segment in self.data.segments])

    def trace(self) -> Table:
        """Columns `op`, `pv`, `model` and any `sp`, thinned, with a row of NaN between segments."""
        parts = []
        for s, error in zip(self.data.segments, self.errors, strict=True):
            columns = [s.op, s.y, s.y - error]
            kept = envelope_rows(columns, max(TRACE_ROWS * len(s) // len(self.data), 12))
            sp = s.r[kept] if s.r is not None and s.r_logged else np.full(len(kept), np.nan)
            if s.op_before is not None:  # or the step itself would not show
                rest = s.y[0] - error[0]
                lead_s = np.arange(-min(len(s) // 30 + 1, 200), 0) * self.data.dt_s
                still = np.outer([s.op_before, rest, rest, sp[0]], np.ones(len(lead_s)))
                parts.append(np.vstack([s.time_s[0] + lead_s, still]))
            parts.append(np.array([s.time_s[kept], *(c[kept] for c in columns), sp]))
            parts.append(np.r_[s.time_s[-1], np.full(4, np.nan)][:, None])
        time_s, op, pv, model, sp = np.hstack(parts[:-1])
        shown = {"sp": sp} if np.isfinite(sp).any() else {}
        return Table(time_s, {"op": op, "pv": pv, "model": model} | shown)


def free_run(model: LoopModel, data: Dataset) -> FreeRun:
    """Run the model on each segment's OP, and on its load if both have one.

    A valve with backlash starts at whichever end of its band, or the middle, suits the rows.
    """
    if not (model.curve or model.valve or runaway_per_s(model)):
        return _linear_run(model, data)
    slacks = (0.0, -0.5, 0.5) if model.valve and model.valve.kind == "backlash" else (0.0,)
    run = min((_linear_run(*as_linear(model, data, s)) for s in slacks), key=lambda run: run.rmse)
    pairs = zip(data.segments, run.errors, strict=True)
    rows = [segment.cut(slice(len(segment) - len(error), None)) for segment, error in pairs]
    errors, op, pv = run.errors, run.operating_point.op, run.operating_point.pv
    if model.curve_of == "pv":
        back, lags = straightener(model).inverse, zip(run.data.segments, errors, strict=True)
        errors, pv = [back(s.y) - back(s.y - error) for s, error in lags], float(back(pv))
    elif model.curve:
        op = float(straightener(model).inverse(op))
    offset = None if (gain := steady_gain(model)) is None else pv - gain * op
    return FreeRun(data.of(rows), errors, OperatingPoint(op=op, pv=pv, offset=offset))


def _linear_run(model: LoopModel, data: Dataset) -> FreeRun:
    data, den = with_run_in(data, transfer(model).delay_s), slow_modes(model, data)
    left = [replace(s, y=s.y - forced_response(model, s, data)) for s in data.segments]
    errors = Estimate(data.of(left), Known((), den), NONE, Arma()).disturbances
    longest = int(np.argmax([len(error) for error in errors]))
    segment, motion = data.segments[longest], left[longest].y[-len(den) - 1 :]
    motion = motion - errors[longest][-len(motion) :]
    op, origin, gain = float(segment.op.mean()), float(segment.origin[0]), steady_gain(model)
    if gain is None:
        ramp, slope = float(motion[-1] - motion[-2]) / data.dt_s, size_of(model)
        point = OperatingPoint(
            op=origin - ramp / slope if slope else op, pv=float(segment.y.mean())
        )
    else:
        # A(q) takes out what is left of the free motion, and leaves A(1) times the level.
        level = np.convolve(motion - motion[-1], den, "valid")[-1] / (den.sum() or 1.0) + motion[-1]
        offset = float(level) - gain * origin
        if model.load and data.has_load:
            offset += (steady_gain(model.load) or 0) * float(segment.moves[1].mean())
        point = OperatingPoint(op=op, pv=offset + gain * op, offset=offset)
    return FreeRun(data.of(s.cut(slice(s.run_in, None)) for s in data.segments), errors, point)


def fit_pct(errors: list[Array], measured: list[Array]) -> float | None:
    """100·(1 - ‖error‖/‖PV - mean‖). Each segment has its own mean, or levels would flatter."""
    variation = sum(float(np.var(pv)) * len(pv) for pv in measured)
    with np.errstate(over="ignore", invalid="ignore"):  # a forced model may run away
        missed = sum(float(error @ error) for error in errors)
    return 100 * (1 - (missed / variation) ** 0.5) if missed < 1e12 * variation else None


def forced_response(model: LoopModel, segment: Segment, data: Dataset) -> Array:
    return np.asarray(
        sum(known_response(path, segment, n, data.dt_s) for n, path in paths_of(model, data))
    )
