"""What a loop's health calls for, worst first."""

from collections.abc import Iterator

import numpy as np

from procident_core.signals.health.stretches import Activity, always_moves
from procident_core.values.controllers import Pid
from procident_core.values.findings import Finding
from procident_core.values.health import Health, Settings
from procident_core.values.plant_data import PlantData
from procident_core.values.units import duration, log_length, number


def findings_of(health: Health, activity: Activity, data: PlantData) -> Iterator[Finding]:
    if dead := activity.dead:
        start_s, end_s = data.time_s[dead.start], data.time_s[dead.stop - 1]
        level = round(data.pv[dead.start], 9)
        reads = f"reads exactly {amount(level, data.signals.pv_unit)}"
        reads = "has no good value" if np.isnan(level) else reads
        yield Finding(
            code="dead-sensor",
            message=f"PV {reads} for {log_length(end_s - start_s)}, from "
            f"{data.signals.place(start_s)} on, whatever OP does.",
            hint="Check the transmitter, its range and its link to the historian, and that the "
            "line is in service. No tuning can help.",
        )
    elif not health.judged_s:
        yield Finding(
            level="info",
            code="not-regulating",
            message="The record shows no controller holding PV at a set point for long enough to "
            "judge it.",
            hint="Health is judged in automatic. If the loop was, give --sp and --mode. For "
            "steps in manual, `procident fit auto` measures any band in the valve.",
        )
    if health.stiction:
        yield _stiction_finding(health, data)
    elif health.period_s:
        yield _cycle_finding(health, data)
    if (now := health.controller) and now.before and now.changed_s is not None:
        yield Finding(
            code="settings-changed",
            message=f"The controller was retuned at {data.signals.place(now.changed_s)}, from "
            f"{settings_text(now.before)} to {settings_text(now)}.",
            hint=f"`procident diagnose --split {now.changed_s:.0f}` says whether that helped.",
        )
    if health.change == "worse" and health.split:
        yield Finding(
            code="retune-worse",
            message=f"The loop does worse after {data.signals.place(health.split.at_s)}. "
            + health.split.reason,
            hint="If the upsets were alike on both sides, check the new settings' form and units, "
            "or go back to the old ones. A surge tank's error is meant to rise.",
        )


def amount(value: float | None, unit: str | None) -> str:
    return f"{number(value, 3)}{'' if unit == '%' else ' '}{unit or ''}".strip()


def settings_text(pid: Pid | Settings) -> str:
    """Ideal-form settings, as `--controller` takes them."""
    terms = ("kc", pid.kc), ("ti_s", pid.ti_s), ("td_s", pid.td_s)
    return ",".join(f"{name}={number(value, 3)}" for name, value in terms if value)


def _cycle_text(health: Health, unit: str | None) -> str:
    text = f"by ±{amount(health.amplitude, unit)} every {duration(health.period_s or 0)}"
    if (health.oscillating_pct or 0) < 90:
        text += f", for {number(health.oscillating_pct, 2)}% of the time"
    return text


def _stiction_finding(health: Health, data: PlantData) -> Finding:
    signals = data.signals
    message = "The valve sticks: PV stands or drifts while OP travels, and then catches up."
    if health.stiction_size:
        message = (
            f"The valve sticks: OP travels about {amount(health.stiction_size, signals.op_unit)} "
            f"between its jumps, and the error cycles {_cycle_text(health, signals.pv_unit)}."
        )
    return Finding(
        code="stiction",
        message=message,
        hint="No tuning will mend this. Confirm it with small steps in manual, and have the "
        "valve and its positioner serviced.",
    )


def _cycle_finding(health: Health, data: PlantData) -> Finding:
    signals, cycle = data.signals, _cycle_text(health, data.signals.pv_unit)
    hint = (
        "Put the loop in manual for a few periods. If the cycle goes on, it comes from upstream. "
        "If it stops, "
    )
    hint += (
        "retune." if health.stiction is False else "test the valve with small steps, then retune."
    )
    if signals.sp is None:
        hint += " If the set point was moving, give --sp."
    elif data.sp is not None and always_moves(data.sp):
        hint = "The set point moves all the time, so look at what sets it first. " + hint
    return Finding(code="oscillating", message=f"The error oscillates {cycle}.", hint=hint)
