"""Identify and tune a cascade from one export: the slave first, and then the master."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from procident_core.dynamics.equivalent import with_equivalent
from procident_core.dynamics.inner_loop import through_inner_loop
from procident_core.dynamics.nonlinear import extremes
from procident_core.identify.continuous import fit_auto
from procident_core.identify.prefilter import filtered_rows
from procident_core.signals.segmentation import State, regimes
from procident_core.tuning.hardware import running
from procident_core.tuning.options import ControllerOptions, TuneOptions
from procident_core.tuning.vendors.catalogue import VENDORS
from procident_core.values.bundle import Bundle
from procident_core.values.cascade import Cascade, Slave
from procident_core.values.controllers import STRUCTURES, Pid
from procident_core.values.filter import Filter
from procident_core.values.findings import Finding, Refusal, UsageError, enforce
from procident_core.values.fit import Fit, Scores
from procident_core.values.models import LoopModel
from procident_core.values.plant_data import PlantData
from procident_core.values.result import Result
from procident_core.values.signals import Exclusion
from procident_core.values.table import Mask, Rows, runs
from procident_core.values.tuning import PidTuning
from procident_core.values.units import number
from procident_core.values.verdict import worse
from procident_core.workflows.cascade_roles import in_cascade, split_loops
from procident_core.workflows.options import SlaveOptions
from procident_core.workflows.tune import tune

_FAST_ENOUGH = 3.0


def tune_cascade(bundle: Bundle, slave: SlaveOptions, options: TuneOptions) -> Bundle:
    """The bundle with the master's model and tuning, and the slave's under `cascade`.

    Both get the robust rule. The master's OP is counted in the slave's PV units, so its span is
    the slave's PV span. Raises Refusal if either loop has no model or no safe settings.
    """
    bundle.require_no_cascade()
    master, slaved = split_loops(bundle, slave)
    master_options, no_span = _master_options(slave, options)
    inner, inner_findings = _tuned_slave(_filtered(slaved, bundle.filter), slave, options)
    coupled = in_cascade(master.plant_data(), slaved.plant_data())
    outer = _outer_fit(master.plant_data(), inner.signals.pv[0], coupled, force=options.force)
    assert master.signals is not None and isinstance(outer.model, LoopModel)
    log = master.with_fit(_as_the_master_sees(outer, inner))
    master = replace(log, signals=replace(master.signals, op=inner.signals.pv))
    tuned = tune(_filtered(master, master.filter), "robust", master_options, log=log)
    assert isinstance(tuned.tuning, PidTuning)
    speeds = inner.tuning.margins.gain_crossover_rad_s, tuned.tuning.margins.gain_crossover_rad_s
    ratio = speeds[0] / speeds[1] if speeds[0] and speeds[1] else None
    cascade = Cascade(
        slave=inner,
        outer=outer.model,
        outer_fit=outer.scores,
        in_cascade_pct=100 * float(coupled.mean()),
        speed_ratio=ratio,
    )
    findings = (*inner_findings, *_slow_slave(ratio))
    return tuned.with_findings("tuning", no_span).with_part("cascade", Result(cascade, findings))


def _filtered(bundle: Bundle, design: Filter | None) -> Bundle:
    """The bundle with its own roles' columns through a prefilter that was made for another's."""
    if design is None:
        return bundle
    rows = Rows(filtered_rows(bundle.plant_data(), design))
    return replace(bundle, filter=design, data=bundle.data | {"filtered": rows})


def _tuned_slave(
    slaved: Bundle, slave: SlaveOptions, options: TuneOptions
) -> tuple[Slave, list[Finding]]:
    vendor = VENDORS.get(options.controller.vendor or "")
    structure = vendor.slave_structure if vendor else None
    p_weight, d_weight = STRUCTURES[structure] if structure else (None, None)
    controller = ControllerOptions(
        p_weight=p_weight,
        d_weight=d_weight,
        scan_s=options.controller.scan_s if slave.scan_s is None else slave.scan_s,
        vendor=options.controller.vendor,
        pv_span=slave.pv_span,
        op_span=slave.op_span,
        present=slave.present,
    )
    own = TuneOptions(
        controller=controller, ms=options.ms, force=options.force, vendor_optional=True
    )
    try:
        fitted = slaved.with_fit(fit_auto(slaved.plant_data(), force=options.force))
        tuned = tune(fitted, "robust", own)
    except Refusal as refusal:
        reason = _of_the_slave(refusal.finding)
        raise Refusal(reason.code, reason.message, reason.hint) from refusal
    assert isinstance(tuned.model, LoopModel) and isinstance(tuned.tuning, PidTuning)
    assert tuned.fit is not None and tuned.signals is not None
    signals = tuned.signals
    columns = tuple(c for c in signals.columns if c.name in (*signals.op, *signals.pv))
    inner = Slave(
        model=tuned.model,
        fit=tuned.fit,
        tuning=replace(tuned.tuning, noise=None),  # its advice names the master's options
        signals=replace(signals, columns=columns, decisions=()),
    )
    return inner, [_of_the_slave(f) for f in tuned.findings if f.part != "signals"]


def _of_the_slave(finding: Finding) -> Finding:
    hint = finding.hint
    for option in ("pv-span", "op-span", "scan", "controller"):
        hint = hint.replace(f"--{option}", f"--slave-{option}")
    return replace(finding, message=f"The slave: {finding.message}", hint=hint)


def _master_options(
    slave: SlaveOptions, options: TuneOptions
) -> tuple[TuneOptions, tuple[Finding, ...]]:
    controller = options.controller
    if controller.op_span not in (None, slave.pv_span):
        raise UsageError(
            "bad-option",
            "A master's output span is its slave's PV span.",
            "Give --slave-pv-span in place of --op-span.",
        )
    controller, findings = dataclasses.replace(controller, op_span=slave.pv_span), []
    if controller.vendor and "OP" in VENDORS[controller.vendor].spans and slave.pv_span is None:
        controller = dataclasses.replace(controller, vendor=None, present=None)
        findings.append(
            Finding(
                level="error",
                code="needs-span",
                message="The master's gain depends on the slave's PV span, which is not known.",
                hint="Give --slave-pv-span LO:HI, as it is configured in the slave.",
            )
        )
    lenient = options.force or options.vendor_optional
    return dataclasses.replace(options, controller=controller), enforce(findings, force=lenient)


def _outer_fit(master: PlantData, flow: str, coupled: Mask, *, force: bool) -> Fit:
    """From the slave's PV to the master's, which the slave's old tuning has no part in."""
    if coupled.mean() < 0.01:
        raise Refusal(
            "not-in-cascade",
            "The slave was never in cascade: its set point does not follow the master's OP.",
            "Check --slave and --slave-mode, or export a time when the cascade was closed.",
        )
    # The master's own OP tells its mode; the slave's PV is never still.
    automatic, usable = np.zeros(len(coupled)), np.zeros(len(coupled), dtype=bool)
    for regime in regimes(master):
        automatic[regime.rows] = regime.state is State.AUTOMATIC
        usable[regime.rows] = regime.state <= State.AUTOMATIC
    time_s, mode = master.time_s, "\0mode"
    excluded = tuple(
        Exclusion(start_s=time_s[run.start], end_s=time_s[run.stop - 1], reason="not in cascade")
        for run in runs(~(coupled & usable))
    )
    signals = replace(
        master.signals, op=(flow,), mode=mode, automatic=(), modes=(), excluded=excluded
    )
    table = dataclasses.replace(master.table, columns={**master.table.columns, mode: automatic})
    data = PlantData(replace(signals, op_before=None), table, filter=master.filter)
    filtered = filtered_rows(data, master.filter) if master.filter else None
    return fit_auto(dataclasses.replace(data, filtered=filtered), force=force)


def _as_the_master_sees(outer: Fit, slave: Slave) -> Fit:
    pid = running(slave.tuning)
    assert isinstance(pid, Pid) and isinstance(outer.model, LoopModel)
    # A curved slave is slowest where its gain is least, and that is what limits the master.
    *quicker, slowest = extremes(slave.model)
    seen = through_inner_loop(slowest, pid, [outer.model, *outer.scores.plausible])
    seen += [each for inner in quicker for each in through_inner_loop(inner, pid, [outer.model])]
    model = replace(seen[0], operating_point=outer.model.operating_point, load=outer.model.load)
    theirs = slave.tuning.verdict
    scores = Scores(
        method="the slave's closed loop, then the fitted outer plant",
        rows=outer.scores.rows,
        simulation_pct=outer.scores.simulation_pct,
        noise_sd=outer.scores.noise_sd,
        closed_loop=outer.scores.closed_loop,
        plausible=tuple(seen[1:]),
        verdict=worse(
            outer.scores.verdict,
            theirs and replace(theirs, reason=f"The slave: {theirs.reason}"),
        ),
    )
    return Fit(with_equivalent(model), scores, outer.findings, outer.trace)


def _slow_slave(ratio: float | None) -> Iterator[Finding]:
    if ratio is not None and ratio < _FAST_ENOUGH:
        yield Finding(
            code="slow-slave",
            message=f"The slave's loop is only {number(ratio, 2)} times as fast as the master's. "
            "It cannot catch an upset much sooner than the master would.",
            hint="The master's settings allow for that. Retune the master whenever the slave is "
            "retuned, or look for a faster inner measurement.",
        )
