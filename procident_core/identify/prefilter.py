"""One filter for OP and PV alike, with its cut-offs chosen from the plant's speed."""

import math

import numpy as np

from procident_core.signals.butterworth import Butterworth
from procident_core.signals.spectra import correlate
from procident_core.signals.trend import detrended
from procident_core.values.filter import Filter
from procident_core.values.findings import Refusal, UsageError
from procident_core.values.plant_data import PlantData
from procident_core.values.result import Result
from procident_core.values.table import Table
from procident_core.values.units import number

_LOW_PASS, _HIGH_PASS = 2.0, 0.5  # each over its time constant, in rad/s
_MARGIN = 4.0  # from the plant's lag to the time constants that are chosen for it


def prefilter(
    data: PlantData,
    *,
    tau_min_s: float | None = None,
    tau_max_s: float | None = None,
    band: bool = False,
    order: int = 5,
    detrend: bool = False,
) -> Result[Filter]:
    """Low-pass the signals at 2/`tau_min_s` rad/s, and for a `band`, high-pass at 0.5/`tau_max_s`.

    The same linear filter on both sides leaves the plant between them as it was. Each unbroken
    piece starts from its own first value. Source: Wu (2010), sections 3.5.3 and 3.7.4.
    """
    data.require_roles("pv")
    if not data.pieces():
        raise Refusal(
            "record-too-short",
            "No row has good values of both OP and PV.",
            "See `procident inspect`.",
        )
    band = band or tau_max_s is not None
    if not order and (band or tau_min_s or not detrend):
        hint = "Give it with --detrend and no cut-off."
        raise UsageError("bad-option", "--order 0 is no filter.", hint)
    lag_s = None
    if order and (tau_min_s is None or (band and tau_max_s is None)):
        lag_s = _lag_s(data)
        tau_min_s = tau_min_s or max(min(lag_s, tau_max_s or lag_s) / _MARGIN, data.dt_s)
        tau_max_s = tau_max_s or (max(lag_s, tau_min_s) * _MARGIN if band else None)
    low_pass, high_pass = tau_min_s and _LOW_PASS / tau_min_s, tau_max_s and _HIGH_PASS / tau_max_s
    design = None
    if tau_min_s and low_pass:
        _check_band(tau_min_s, tau_max_s, data)
        design = Butterworth.of(order, low_pass, high_pass, data.dt_s)
    b, a = design.polynomials() if design else (np.ones(1), np.ones(1))
    value = Filter(
        b=tuple(b.tolist()),
        a=tuple(a.tolist()),
        order=order,
        low_pass_rad_s=low_pass,
        high_pass_rad_s=high_pass,
        tau_min_s=tau_min_s,
        tau_max_s=tau_max_s,
        detrended=detrend,
        dt_s=data.dt_s,
        lag_s=lag_s,
    )
    return Result(value, rows=filtered_rows(data, value))


def filtered_rows(data: PlantData, value: Filter) -> Table:
    """The columns that have a role. SP and the mode stay as they were."""
    signals, cuts = data.signals, (value.low_pass_rad_s or 0.0, value.high_pass_rad_s)
    design = Butterworth.of(value.order, *cuts, data.dt_s) if cuts[0] else None
    columns = {name: data.table[name] for name in (signals.sp, signals.mode) if name}
    for name in (*signals.op, *signals.pv, *filter(None, [signals.load])):
        columns[name] = result = np.full(len(data.table), np.nan)
        for rows in data.pieces(*signals.op, *signals.pv, name):
            signal = data.table[name][rows]
            signal = detrended(signal) + signal.mean() if value.detrended else signal
            before = float(signal[0])
            if name in signals.op and not rows.start and signals.op_before is not None:
                before += signals.op_before - data.table[name][0]
            result[rows] = design.apply(signal, before) if design else signal
    ordered = {name: columns[name] for name in data.table.columns if name in columns}
    labels = {name: texts for name, texts in data.table.labels.items() if name in columns}
    return Table(data.time_s, ordered, labels)


def _lag_s(data: PlantData) -> float:
    """The plant's lag; failing that, the time over which the fastest PV forgets itself."""
    from procident_core.identify.rough import rough_plant  # which needs SciPy

    if (rough := rough_plant(data)) and rough.settles:
        return min(rough.lag_s, max(rough.lag_s / 4, 10 * rough.delay_s))
    rows = max(data.pieces(), key=lambda rows: rows.stop - rows.start)
    memories = []
    for name in data.signals.pv:
        pv = detrended(data.table[name][rows])
        correlation = np.append(correlate(pv, pv, len(pv) // 2 + 2), 0)
        # From lag 1, which white noise does not reach.
        memories.append(int(np.argmax(correlation[1:] <= correlation[1] / math.e)))
    return max(min(memories) / 4, 1) * data.dt_s


def _check_band(tau_min_s: float, tau_max_s: float | None, data: PlantData) -> None:
    asked, period = f"--tau-min {number(tau_min_s)} s", f"{number(data.dt_s)} s"
    length_s = float(data.time_s[-1] - data.time_s[0]) + data.dt_s
    if _LOW_PASS / tau_min_s * data.dt_s >= 0.99 * math.pi:
        message = f"{asked} asks for a cut-off that rows {period} apart cannot hold."
        raise UsageError("bad-option", message, f"Give {period} or more, or leave it out.")
    if tau_max_s and tau_max_s < tau_min_s:
        hint = "They are the plant's longest and shortest time constants."
        raise UsageError("bad-option", f"--tau-max {number(tau_max_s)} s is below {asked}.", hint)
    if tau_min_s > length_s:
        message = f"{asked} is longer than the log, {number(length_s)} s: nothing would pass."
        hint = "Give the plant's shortest time constant, or leave it out."
        raise UsageError("bad-option", message, hint)
