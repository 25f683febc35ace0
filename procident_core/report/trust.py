"""How far each step from the data to the settings can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from procident_core.report.words import signals_of
from procident_core.values import verdict as verdicts
from procident_core.values.bundle import Bundle
from procident_core.values.findings import Finding
from procident_core.values.fit import Verdict
from procident_core.values.lq import LqTuning
from procident_core.values.units import counted, duration, log_length, number

Tone = Literal["good", "note", "fair", "poor"]
# From best to worst.
TRUST_WORDS = {"good": "Good", "note": "Unchecked", "fair": "Take care", "poor": "Poor"}
_DRIFT: dict[bool | None, Tone] = {False: "good", None: "fair", True: "poor"}


@dataclass(frozen=True)
class Check:
    """The rating of one step, with its reason."""

    step: str
    tone: Tone
    reason: str


def checks(bundle: Bundle) -> list[Check]:
    """The data, the loop, the model, the settings and the valve, in that order."""
    steps = _data, loop_checks, _model, track_checks, _settings, _valve
    return [check for step in steps for check in step(bundle)]


def weakest_check(bundle: Bundle) -> Check | None:
    """The worst of the model, the settings and the valve. They allow for the data's faults."""
    steps = [*_model(bundle), *_settings(bundle), *_valve(bundle)]
    return max(steps, key=lambda step: list(TRUST_WORDS).index(step.tone), default=None)


def loop_checks(bundle: Bundle) -> Iterator[Check]:
    """The loop's health, if the record shows it."""
    health = bundle.health
    if health is None:
        return
    loop = _whose(bundle, "Loop")
    cycle = f"It cycles every {duration(health.period_s or 0)}"
    if health.dead_sensor:
        yield Check(loop, "poor", "Its sensor is dead.")
    elif health.stiction and health.oscillating:
        yield Check(loop, "poor", f"{cycle}, because its valve sticks.")
    elif health.oscillating:
        yield Check(loop, "fair", f"{cycle}.")
    elif doubts := _warnings(bundle, "health"):
        yield Check(loop, "fair", doubts[0].message)
    elif health.judged_s:
        yield Check(loop, "good", f"No cycle in {log_length(health.judged_s)} of regulating.")


def track_checks(bundle: Bundle) -> Iterator[Check]:
    """The online tuner's latest estimate, by its own findings."""
    if (track := bundle.track) is None:
        return
    if track.last_accepted_s is None:
        yield Check("Tracking", "note", "No estimate was accepted, so the schedule is as it was.")
        return
    sound = (
        f"It accepted {counted(track.accepted, 'estimate')}, the last at "
        f"{signals_of(bundle).place(track.last_accepted_s)}, and no later move contradicts "
        "that one."
    )
    verdict = verdicts.verdict(_warnings(bundle, "track"), sound)
    yield Check("Tracking", verdict.trust, verdict.reason)


def _whose(bundle: Bundle, step: str) -> str:
    return f"Master's {step.lower()}" if bundle.cascade else step


def _warnings(bundle: Bundle, *parts: str) -> list[Finding]:
    return [f for f in bundle.findings if f.part in parts and f.level != "info"]


def _data(bundle: Bundle) -> Iterator[Check]:
    if doubts := _warnings(bundle, "signals"):
        more = f" The findings below have {len(doubts) - 1} more." * (len(doubts) > 1)
        yield Check("Data", "fair", doubts[0].message + more)
    elif bundle.signals:
        yield Check("Data", "good", f"{bundle.signals.rows:,} rows, read without a warning.")


def _model(bundle: Bundle) -> Iterator[Check]:
    validation = bundle.validation
    if bundle.cascade and (verdict := bundle.cascade.slave.fit.verdict):
        yield Check("Slave's model", verdict.trust, verdict.reason)
    if bundle.fit and (verdict := bundle.fit.verdict):
        yield Check(_whose(bundle, "Model"), verdict.trust, verdict.reason)
    elif bundle.model and not validation:
        yield Check(
            "Model", "note", "The model was given, and no data here shows that it is right."
        )
    if validation:
        yield Check("New data", _DRIFT[validation.drifted], validation.reason)


def _settings(bundle: Bundle) -> Iterator[Check]:
    tuning, step = bundle.tuning, _whose(bundle, "Settings")
    if bundle.cascade and bundle.cascade.slave.tuning.verdict:
        yield _judged("Slave's settings", bundle.cascade.slave.tuning.verdict, bundle, "cascade")
    if tuning and not tuning.margins.stable:
        yield Check(step, "poor", "On the model, the loop is unstable with these settings.")
    elif tuning:
        plain = verdicts.verdict((), f"Ms is {number(tuning.margins.ms, 3)} on the model.")
        verdict = None if isinstance(tuning, LqTuning) else tuning.verdict
        yield _judged(step, verdict or plain, bundle, "tuning")
    if bundle.feedforward and bundle.feedforward.verdict:
        yield _judged("Feed-forward", bundle.feedforward.verdict, bundle, "feedforward")
    run = bundle.simulation
    if tuning and run and run.plant and not run.controller:
        for doubt in _warnings(bundle, "simulation")[:1]:
            yield Check("Simulation", "fair", f"On the other plant simulated: {doubt.message}")


def _valve(bundle: Bundle) -> Iterator[Check]:
    """A worn valve in the model, which the figures of the settings leave out."""
    model = bundle.cascade.slave.model if bundle.cascade else bundle.model
    if bundle.tuning and (valve := getattr(model, "valve", None)):
        whose = "The slave's" if bundle.cascade else "The"
        reason = (
            f"{whose} valve has {valve.kind}, with a band of {number(valve.band, 2)} in OP, which "
            "can keep the loop cycling. The figures are for a sound valve."
        )
        yield Check("Slave's valve" if bundle.cascade else "Valve", "fair", reason)


def _judged(step: str, verdict: Verdict, bundle: Bundle, part: str) -> Check:
    """A part's own verdict, unless one of its warnings is worse."""
    if verdict.trust == "good" and (doubts := _warnings(bundle, part)):
        return Check(step, "fair", doubts[0].message)
    inherited = bundle.fit and bundle.fit.verdict == verdict
    return Check(step, verdict.trust, "No surer than the model." if inherited else verdict.reason)
