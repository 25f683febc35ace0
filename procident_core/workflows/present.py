"""The loop's present settings: those given, checked against the log, or else the log's own."""

from dataclasses import replace

from procident_core.dynamics.loop_plant import loop_plant
from procident_core.signals.health.controller import contradicts, read_controller
from procident_core.signals.health.findings import settings_text
from procident_core.signals.health.stretches import activity_of
from procident_core.tuning.hardware import with_defaults
from procident_core.tuning.options import ControllerOptions
from procident_core.tuning.vendors.parsing import parse_controller
from procident_core.values.bundle import Bundle
from procident_core.values.findings import Finding, Refusal, enforce
from procident_core.values.health import Settings
from procident_core.values.models import LoopModel
from procident_core.values.result import Result
from procident_core.values.signals import Signals


def with_present(
    bundle: Bundle, shown: Settings | None, options: ControllerOptions
) -> Result[ControllerOptions]:
    """The options, with the `shown` settings and set-point weight where none are given."""
    if shown is None:
        return Result(options)
    if options.present is not None:
        said = {finding.message for finding in bundle.findings if finding.part == "health"}
        doubts = differences(shown, options, bundle.signals)
        return Result(options, tuple(f for f in doubts if f.message not in said))
    options, text = replace(options, present=settings_text(shown)), settings_text(shown)
    if options.p_weight is None and shown.p_weight is not None:
        low, high = shown.intervals["p_weight"]
        usual = with_defaults(options).p_weight
        if not low <= (1 if usual is None else usual) <= high:
            options = replace(options, p_weight=round(shown.p_weight, 2) if low else 0.0)
            text += f", with --p-weight {options.p_weight:g}"
    note = Finding(
        level="info",
        code="settings-inferred",
        message=f"The present settings were inferred from the log: {text}.",
        hint="Check them on the controller. If they are otherwise, give --controller.",
    )
    return Result(options, (note,))


def differences(
    shown: Settings, options: ControllerOptions, signals: Signals | None
) -> list[Finding]:
    """A warning if `--controller` states other settings than the log shows."""
    if options.present is None:
        return []
    try:
        given = parse_controller(
            options.present,
            options.vendor,
            plant_gain=shown.kc,
            pv_span=options.pv_span,
            op_span=options.op_span,
            signals=signals,
        ).value
    except Refusal:  # without a span they cannot be compared
        return []
    if not contradicts(shown, given):
        return []
    return [
        Finding(
            code="settings-differ",
            message=f"The settings given are {settings_text(given)} in ideal form, but in the log "
            f"OP follows {settings_text(shown)}.",
            hint="Check the vendor, the spans and the time unit, and whether the loop was retuned. "
            "A wrong span or unit would spoil the new settings too.",
        )
    ]


def contrary(shown: Settings | None, model: LoopModel, *, force: bool) -> tuple[Finding, ...]:
    """Integral action of the wrong sign holds no loop, so a loop that it held refutes the model."""
    if not (shown and shown.ti_s and shown.kc * loop_plant(model).sign < 0):
        return ()
    refuted = Finding(
        level="error",
        code="wrong-sign",
        message=f"In the log, OP follows {settings_text(shown)}. On this model that action "
        "would drive PV away from its set point.",
        hint="If the loop held its set point, the model has the wrong sign: test again with "
        "larger steps. If it ran away, mend the action and give --force.",
    )
    return enforce([refuted], force=force)


def shown_settings(bundle: Bundle) -> Settings | None:
    """The settings that OP follows in the log, if it is of one loop in automatic."""
    if bundle.health:
        return bundle.health.controller
    if not (bundle.fit and bundle.fit.closed_loop and "measured" in bundle.data):
        return None
    data = bundle.plant_data()
    if len(data.signals.op) != 1 or len(data.signals.pv) != 1 or bundle.cascade:
        return None
    return read_controller(data, activity_of(data).controlled)
