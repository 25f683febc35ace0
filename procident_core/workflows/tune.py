"""Tune the loop that a bundle's model describes."""

import dataclasses

from msgspec.structs import replace

from procident_core.catalogue.methods import RULES
from procident_core.dynamics.loop_plant import require_sensible
from procident_core.dynamics.pairs import find_pair, pair_model
from procident_core.dynamics.single_loop import is_single_loop, path_to_output
from procident_core.dynamics.statespace import own_period_s
from procident_core.tuning.feedforward import tune_feedforward
from procident_core.tuning.hardware import with_defaults
from procident_core.tuning.options import ControllerOptions, TuneOptions
from procident_core.tuning.problem import Problem
from procident_core.tuning.rules import apply_rule, conclude
from procident_core.values.bundle import Bundle, Part
from procident_core.values.findings import Finding, UsageError
from procident_core.values.fit import Scores
from procident_core.values.models import LoopModel, Model, Multivariable, StateSpace, TfMatrix
from procident_core.values.result import Result
from procident_core.values.tuning import LoopTuning, Pairing
from procident_core.values.verdict import doubt, lowered
from procident_core.workflows.present import contrary, shown_settings, with_present

# The rules that give a part of their own beside the tuning.
_BESIDE: dict[str, Part] = {"compare": "comparison", "characteriser": "characteriser"}


def tune(
    bundle: Bundle,
    rule: str = "robust",
    options: TuneOptions | None = None,
    *,
    log: Bundle | None = None,
) -> Bundle:
    """The bundle with a tuning by one of the catalogue's rules, or by `feedforward`.

    The present settings are read from `log`, by default the bundle itself.
    Raises Refusal if there is no model, or no safe settings by that rule.
    """
    options = options or TuneOptions()
    shown = shown_settings(log := log or bundle)
    present = with_present(log, shown, options.controller)
    controller = dataclasses.replace(present.value, log_period_s=bundle.log_period_s)
    options = dataclasses.replace(options, controller=controller)
    model, pair = bundle.require_model(), options.controller.pair
    loop = single_loop(model, bundle.fit, pair)
    fit = fit_since_validation(bundle)
    if forced := contrary(shown, loop.value, force=options.force):
        fit = lowered(fit or Scores(), doubt(forced[0].message, grave=True))
    problem = Problem(loop.value, options, fit, bundle.signals)
    pairing = None
    if isinstance(model, Multivariable):
        pairing, period_s = Pairing(name=pair, model=loop.value), held_for_s(bundle, model)
        problem = Problem(loop.value, options, _fit_of_pair(fit, loop, pair), period_s=period_s)
    if rule == "feedforward":
        if bundle.characteriser and loop.value.curve_of != "pv":  # it is added before the table
            problem = dataclasses.replace(problem, given=bundle.characteriser.model)
        return bundle.with_part("feedforward", tune_feedforward(problem))
    if bundle.feedforward and (rule == "characteriser") != bool(bundle.characteriser):
        message = "The feed-forward is dropped: a characteriser changes the gain that it needs."
        hint = "Run `tune feedforward` last."
        lost = Finding(code="feedforward-dropped", message=message, hint=hint)
        bundle = bundle.without("feedforward").with_findings("feedforward", [lost])
    if part := _BESIDE.get(rule):
        chosen, beside = RULES[rule].load()(problem)
    else:
        chosen = conclude(problem, apply_rule(problem, rule))
    findings = (
        *forced,
        *loop.findings,
        *_forgotten(bundle, with_defaults(options.controller)),
        *chosen.findings,
    )
    tuning = Result(replace(chosen.value, pair=pairing), (*findings, *present.findings))
    bundle = bundle.with_part("tuning", tuning)
    return bundle.with_part(part, beside) if part else bundle


def single_loop(model: Model, fit: Scores | None, pair: str | None) -> Result[LoopModel]:
    """The path from one OP to one PV: the model itself, or the `pair` named INPUT:OUTPUT."""
    if not isinstance(model, Multivariable):
        if pair is not None:
            raise UsageError("bad-option", "The model has only one loop.", "Leave out --pair.")
        require_sensible(model)
        return Result(model)
    if isinstance(model, StateSpace) and is_single_loop(model):
        return Result(path_to_output(model, model.b))
    return pair_model(model, fit.multivariable if fit else None, pair)


def held_for_s(bundle: Bundle, model: Multivariable) -> float:
    """The period for which a model takes its inputs as held: its own, or that of its log."""
    return own_period_s(model) or bundle.log_period_s


def fit_since_validation(bundle: Bundle) -> Scores | None:
    """The fit's scores, with no trust left if newer rows have shown the model to be out of date."""
    if not (bundle.validation and bundle.validation.drifted):
        return bundle.fit
    reason = "The plant has moved from this model. Fit the new rows, and tune for that."
    return lowered(bundle.fit or Scores(), doubt(reason, grave=True))


def _forgotten(bundle: Bundle, options: ControllerOptions) -> list[Finding]:
    """A warning if the tuning being replaced allowed for lags that the new one is not told of."""
    old = bundle.tuning
    if not isinstance(old, LoopTuning):
        return []
    lags = [("--scan", old.scan_s, options.scan_s)]
    if old.pv_filter_s > old.logged_filter_s:  # or else the model has it all
        lags.append(("--pv-filter", old.pv_filter_s, options.pv_filter_s))
    left_out = " ".join(f"{flag} {was:g}" for flag, was, now in lags if was and now is None)
    if not left_out:
        return []
    return [
        Finding(
            code="controller-forgotten",
            message=f"The tuning that this replaces allowed for {left_out}, and this does not.",
            hint="If the controller is the same, give that again. If not, give 0.",
        )
    ]


def _whole_path(model: Multivariable, pair: str | None) -> LoopModel | None:
    """The pair's path, where that needs no simplifying."""
    if isinstance(model, TfMatrix):
        return model.paths.get(find_pair(model, pair))
    single = isinstance(model, StateSpace) and is_single_loop(model)
    return single_loop(model, None, pair).value if single else None


def _fit_of_pair(fit: Scores | None, loop: Result[LoopModel], pair: str | None) -> Scores | None:
    """A multivariable fit's verdict, lowered by any doubt of the pair; and its plausible paths."""
    others = fit.multivariable.plausible if fit and fit.multivariable else ()
    paths = tuple(dict.fromkeys(path for model in others if (path := _whole_path(model, pair))))
    scores = lowered(Scores(verdict=fit.verdict if fit else None, plausible=paths), *loop.findings)
    return scores if fit or scores.verdict else None
