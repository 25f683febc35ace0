"""One loop's analysis: the results of `auto`, compared with those in the history."""

import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from procident_core.dynamics.equivalent import equivalent_fopdt
from procident_core.dynamics.transfer import runaway_per_s, time_scale_s
from procident_core.fleet import concerns
from procident_core.fleet.drift import confirmed, drift_findings, drift_from
from procident_core.fleet.loops import Loop
from procident_core.fleet.outcome import (
    CYCLES,
    Analysed,
    Concern,
    Estimate,
    Figures,
    Identified,
    Memory,
    Outcome,
    Pool,
    reason_of,
)
from procident_core.fleet.overruling import overruled
from procident_core.fleet.pool import Kept, Pooling
from procident_core.fleet.traces import traces_of
from procident_core.formats.bundle_json import encode_bundle
from procident_core.formats.exports.assemble import make_signals
from procident_core.formats.exports.calendar import Calendar
from procident_core.formats.exports.tags import Export
from procident_core.identify.pem.uncertainty import first_order_figures
from procident_core.report.page import render_page
from procident_core.report.svg import spark_path
from procident_core.report.verdict import barred_by
from procident_core.signals.health.findings import settings_text
from procident_core.tuning.assess import assess_present
from procident_core.tuning.problem import Problem
from procident_core.tuning.vendors.settings import action_word
from procident_core.values.bundle import Bundle
from procident_core.values.findings import Finding, Refusal
from procident_core.values.fit import Scores
from procident_core.values.health import Settings
from procident_core.values.history import Step
from procident_core.values.models import Integrator, LoopModel
from procident_core.values.plant_data import PlantData
from procident_core.values.result import Result
from procident_core.values.tuning import LoopTuning, PidTuning
from procident_core.values.units import number, ratio_unit
from procident_core.workflows.auto import auto, fitter
from procident_core.workflows.cascade_roles import split_loops
from procident_core.workflows.diagnose import diagnose_bundle
from procident_core.workflows.options import AutoOptions, SlaveOptions

_SPARK_POINTS = 60


def analyse(loop: Loop, export: Export, memory: Memory, pool: Pool | None, step: Step) -> Analysed:
    """Without a good model tonight, the loop's health and settings are judged on the last one."""
    options = loop.row.auto
    signals = make_signals(export, loop.row.read, loop.roles)
    measured = Bundle(history=(step,)).with_part("signals", signals)
    pooling = Pooling(fitter(options), memory, Kept(pool))
    bundle = auto(measured, options, pooling)
    faults = list(concerns.faults(bundle))
    if options.slave:
        bundle, faults = _with_health_of_both(bundle, measured, options.slave)
    objection, bar = _objection(bundle), _bar(bundle)
    new = None if objection else _identified(bundle, barred=bar is not None)
    known = new or (memory.good.identified if memory.good else None)
    if known and bundle.health and not bundle.model and not options.slave:
        bundle = diagnose_bundle(
            bundle, delay_s=known.figures.delay_s, controller=options.tuning.controller
        )

    data, health = measured.plant_data(), bundle.health
    until = _last_reading(data)
    digest = hashlib.sha256(np.r_[data.op, data.pv].data).hexdigest()[:16]
    drift, pool = None, pooling.kept.pool
    if new and (baseline := memory.baseline) and baseline.identified:
        last = memory.drift
        drifted = last and last.drifted
        again = pooling.kept.fit or (memory.good and memory.good.has_data(until, digest))
        # A model from rows that the last one used cannot confirm it.
        last = None if again and not drifted else last
        drift = confirmed(drift_from(baseline.identified, new), last)
        bundle = bundle.with_findings("model", drift_findings(drift, baseline))
        if drift.drifted and not drifted:
            pool = pooling.kept.tonight

    period_s = health.period_s if health else None
    if not faults and (faults := list(concerns.unjudged_cycle(memory.latest, data))):
        period_s = memory.latest.period_s if memory.latest else None
    seen = (one.controller for one in (health, memory.latest) if one and one.controller)
    shown = max(seen, key=concerns.is_sharp, default=None)  # of equals, tonight's
    present = _present(bundle, known, options, shown, fresh=new is not None)
    if not (health and health.dead_sensor):  # which drives OP to a limit
        faults += concerns.out_of_control(data, options.tuning.controller.op_span)
    refusal = objection or bar or (None if bundle.tuning else bundle.errors[0])
    outcome = Outcome(
        digest=digest,
        status="refused" if refusal else "ok",
        reason=reason_of(refusal) if refusal else "",
        until=until,
        identified=new,
        concerns=(
            *_unsafe(bundle, present),
            *(faults or _sluggish(bundle, known, present, options)),
            *concerns.retuned(bundle, memory.latest, until, digest),
        ),
        controller=shown,
        present_ms=present.margins.ms if present else None,
        period_s=period_s,
        harris=health.harris if health else None,
        warnings=tuple(dict.fromkeys(f.code for f in bundle.findings if f.level == "warning")),
        spark=spark_path(data.time_s, data.pv, _SPARK_POINTS),
    )
    name, cycles = loop.row.name, any(finding.code in CYCLES for finding in bundle.findings)
    return Analysed(
        outcome=outcome,
        drift=drift,
        traces=traces_of(data, health.period_s if health else None),
        model_file=encode_bundle(bundle, rows=False, indent=1),
        page=render_page(bundle, title=name).encode(),
        overruled_page=render_page(overruled(bundle), title=name).encode() if cycles else None,
        pool=None if faults else pool,
    )


def _with_health_of_both(
    bundle: Bundle, measured: Bundle, slave: SlaveOptions
) -> tuple[Bundle, list[Concern]]:
    """The bundle with the master's health, and the faults of both loops."""
    outer, inner = (diagnose_bundle(one) for one in split_loops(measured, slave))
    theirs = tuple(
        replace(f, message=f"The slave: {f.message}")
        for f in inner.findings
        if f.part == "health" and f.level != "info"
    )
    # The master has no valve of its own, so the slave's need not be reported twice.
    told = "stiction" if inner.health and inner.health.stiction else None
    own = tuple(f for f in outer.findings if f.part == "health" and f.code != told)
    inner, outer = replace(inner, findings=theirs), replace(outer, findings=own)
    faults = [*concerns.faults(inner), *concerns.faults(outer)]
    return bundle.with_part("health", Result(outer.health, theirs + own)), faults


def _objection(bundle: Bundle) -> Finding | None:
    """Why tonight's model must not replace the last good one. A fault in the field distorts it."""
    if fault := [f for f in bundle.findings if f.code in ("stiction", "dead-sensor", "wrong-sign")]:
        return fault[0]
    if bundle.model is None:
        return bundle.errors[0]
    verdict = bundle.fit.verdict if bundle.fit else None
    if verdict and verdict.trust == "poor":
        return Finding(code="poor-fit", message=verdict.reason)
    return None


def _bar(bundle: Bundle) -> Finding | None:
    """Why the loop's report says not to use its settings, if it does."""
    bar = barred_by(bundle) if bundle.tuning else None
    return Finding(code="barred-tuning", message=bar.reason, hint=bar.action) if bar else None


def _identified(bundle: Bundle, *, barred: bool) -> Identified:
    model, fit, cascade, signals = bundle.model, bundle.fit, bundle.cascade, bundle.signals
    assert isinstance(model, LoopModel) and fit and signals
    tuning = bundle.tuning if isinstance(bundle.tuning, LoopTuning) else None
    verdict = (tuning or fit).verdict
    vendor = tuning.vendor if isinstance(tuning, PidTuning) else None
    fields = (
        [f"{t.name} {number(t.value)} {t.unit or ''}".strip() for t in vendor.terms]
        if vendor
        else []
    )
    traits = (
        model.curve and "curve",
        model.valve and model.valve.kind,
        runaway_per_s(model) and "runs-away",
        bundle.characteriser and "characteriser",
    )
    return Identified(
        estimate=_estimate(model, fit, signals.dt_s),
        figures=_figures(model, tuning),
        trust="poor" if barred else verdict.trust if verdict else "fair",
        kind=model.kind,
        gain_unit=ratio_unit(signals.pv_unit, signals.op_unit),
        settings=", ".join([*fields, action_word(vendor)]) if vendor else "",
        traits=" ".join(trait for trait in traits if isinstance(trait, str)),
        outer=_estimate(cascade.outer, cascade.outer_fit, signals.dt_s) if cascade else None,
        slave=_estimate(cascade.slave.model, cascade.slave.fit, signals.dt_s) if cascade else None,
    )


def _estimate(model: LoopModel, fit: Scores, dt_s: float) -> Estimate:
    return Estimate(model=model, plausible=fit.plausible, dt_s=dt_s)


def _figures(model: LoopModel, tuning: LoopTuning | None) -> Figures:
    figures = Figures()
    if isinstance(model, Integrator):
        figures = Figures(slope_per_s=model.slope_per_s, tau_s=model.tau_s, delay_s=model.delay_s)
    elif nearest := equivalent_fopdt(model):
        figures = Figures(gain=nearest.gain, tau_s=nearest.tau_s, delay_s=nearest.delay_s)
    elif slope := first_order_figures(model).get("slope_per_s"):
        figures = Figures(slope_per_s=slope, delay_s=time_scale_s(model))
    if isinstance(tuning, PidTuning):
        figures = replace(figures, kc=tuning.kc, ti_s=tuning.ti_s, td_s=tuning.td_s)
    if tuning:
        figures = replace(figures, ms=tuning.margins.ms, load_iae=tuning.load_response.iae)
    return figures


def _present(
    bundle: Bundle,
    known: Identified | None,
    options: AutoOptions,
    shown: Settings | None,
    *,
    fresh: bool,
) -> PidTuning | None:
    """How the present settings do on the last good model.

    They are the table's, unless the log contradicts those; and else the last that a log showed.
    """
    outdated = any(finding.code == "settings-differ" for finding in bundle.findings)
    tuned = bundle.tuning.present if isinstance(bundle.tuning, LoopTuning) else None
    if known is None or (fresh and tuned and not outdated):
        return tuned if known else None
    controller = dataclasses.replace(options.tuning.controller, log_period_s=known.estimate.dt_s)
    if shown and (outdated or controller.present is None):
        controller = dataclasses.replace(controller, present=settings_text(shown))
    if options.slave:
        controller = dataclasses.replace(controller, op_span=options.slave.pv_span)
    tuning = dataclasses.replace(options.tuning, controller=controller)
    try:
        return assess_present(Problem(known.estimate.model, tuning, None, bundle.signals)).value
    except Refusal:
        return None


def _unsafe(bundle: Bundle, present: PidTuning | None) -> Iterator[Concern]:
    yield from concerns.unsafe(present)
    if bundle.cascade:
        for concern in concerns.unsafe(bundle.cascade.slave.tuning.present):
            yield replace(concern, reason=f"The slave: {concern.reason}")


def _sluggish(
    bundle: Bundle, known: Identified | None, present: PidTuning | None, options: AutoOptions
) -> Iterator[Concern]:
    # A surge tank is slow on purpose.
    averaging = options.tuning.max_load or options.tuning.max_deviation
    if averaging or known is None:
        return
    if present:
        yield from concerns.sluggish_settings(present, known.figures)
    elif bundle.health and bundle.signals:
        yield from concerns.sluggish_record(bundle.health, known.figures, bundle.signals.dt_s)


def _last_reading(data: PlantData) -> str | None:
    read_s = data.time_s[np.isfinite(data.pv)]
    moment = Calendar.of(data.signals).moment(float(read_s[-1])) if len(read_s) else None
    return moment.isoformat(timespec="seconds") if moment else None
