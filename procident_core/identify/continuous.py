"""Lags, integrators and dead time: `fit auto`, `fopdt`, `sopdt` and `integrator`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from procident_core.dynamics.nonlinear import scaled
from procident_core.dynamics.transfer import is_stable, time_scale_s
from procident_core.identify import policy
from procident_core.identify.checks.conclude import conclude
from procident_core.identify.dataset import Dataset
from procident_core.identify.departures import (
    departures,
    rival_models,
    wide_backlash,
    with_backlash_of,
)
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.process import (
    FIRST_ORDER,
    INTEGRATOR,
    LAGGING_INTEGRATOR,
    SECOND_ORDER,
    Shape,
)
from procident_core.identify.pem.search import candidates, in_full, process_of, runaways
from procident_core.identify.pem.select import difference, listed, reduced, select
from procident_core.identify.pem.solve import by_criterion, minimise
from procident_core.identify.pem.uncertainty import edge, figures, size_of
from procident_core.identify.reference import delay_range, refitted, runaway_beyond, with_shown_load
from procident_core.identify.result import Identified, Reference
from procident_core.identify.straightening import slack_of, straightened, with_parts_of
from procident_core.identify.views import excerpt
from procident_core.values.base import Span
from procident_core.values.findings import Finding
from procident_core.values.fit import Fit
from procident_core.values.models import LoopModel, Tf
from procident_core.values.plant_data import PlantData
from procident_core.values.units import duration


class Estimator(Protocol):
    def __call__(
        self,
        data: PlantData,
        *,
        min_delay_s: float | None = None,
        max_delay_s: float | None = None,
        force: bool = False,
    ) -> Fit: ...


def _estimator(name: str, shapes: Sequence[Shape], about: str) -> Estimator:
    def fit(
        data: PlantData,
        *,
        min_delay_s: float | None = None,
        max_delay_s: float | None = None,
        force: bool = False,
    ) -> Fit:
        if not shapes and max(len(data.signals.op), len(data.signals.pv)) > 1:
            from procident_core.identify.mimo.matrix import fit_matrix

            return fit_matrix(data, min_delay_s, max_delay_s, force)
        delays_s = min_delay_s, max_delay_s
        return conclude(data, lambda r: estimate_continuous(r, shapes, *delays_s), force=force)

    fit.__name__ = name
    fit.__doc__ = f"{about}\n\n    Raises Refusal if the rows support no model, unless `force`."
    return fit


fit_auto = _estimator(
    "fit_auto",
    (),
    "Fit lags, an integrator or a transfer function, as BIC chooses. `fit.choice` says why.",
)
fit_fopdt = _estimator("fit_fopdt", [FIRST_ORDER], "Fit gain·e^(-delay·s)/(tau·s + 1).")
fit_sopdt = _estimator(
    "fit_sopdt", [SECOND_ORDER], "Fit gain·e^(-delay·s)/(tau²s² + 2·damping·tau·s + 1)."
)
fit_integrator = _estimator(
    "fit_integrator",
    [INTEGRATOR, LAGGING_INTEGRATOR],
    "Fit slope·e^(-delay·s)/(s·(tau·s + 1)); tau is 0 unless the rows show a lag.",
)


def estimate_continuous(
    data: Dataset,
    shapes: Sequence[Shape] = (),
    min_delay_s: float | None = None,
    max_delay_s: float | None = None,
    *,
    linear: bool = False,
) -> Identified:
    """Fit the best of `shapes`, or with none given, the simplest that the rows support.

    Unless it is to be `linear`, it gets any curve or worn valve that they show.
    """
    delays_s = delay_range(data, min_delay_s, max_delay_s)
    first = choice = _choose(data, delays_s, shapes)
    plain = in_full(choice.best, data)
    wide = wide_backlash(plain, delays_s)
    reference, *forms = [plain] if linear else departures(plain, wide)
    if reference is not plain:
        # A linear fit takes a curve or a band for other dynamics, so those are chosen again.
        choice = _choose(straightened(reference.model, data, slack_of(reference)), delays_s, shapes)
        best, gap = choice.best, difference(choice.best.model, reference.model)
        if best.plant.name != reference.plant.name or gap > policy.SAME_VALLEY:
            rows = plain.data.resting(best.data.segments[0].at_rest)
            again = replace(best, data=rows, noise=reference.noise)
            reference, *forms = departures(minimise(again), with_backlash_of(again, reference))
        reference = in_full(reference, data)
    table, chosen, adequate = choice.table, choice.chosen, choice.chosen is choice.best
    own, models = reference, edge(reference)

    def simplified(model: LoopModel, steps: int = 25) -> LoopModel:
        return model if adequate else with_parts_of(reduced(model, own, steps).model, model)

    def refit(until_s: float) -> LoopModel:
        return with_shown_load(simplified(refitted(reference, until_s)), reference)[0]

    if not adequate:
        rows = excerpt(reference.data, 2 * policy.SEARCH_ROWS)
        own = replace(reduced(reference.model, replace(chosen, data=rows)), data=rows)
        models = [simplified(model, 2) for model in models]
        shown = policy.SETTLED_LAGS * time_scale_s(reference.model) < data.longest * data.dt_s
        if shown and is_stable(own.model) == is_stable(reference.model):
            # A simpler model gives up a little of the gain for the shape. The interval holds both.
            lost = size_of(reference.model) / size_of(own.model)
            models += [scaled(end(models, key=size_of), lost) for end in (min, max) if models]
    model, findings = with_shown_load(simplified(reference.model), reference)
    others = [*choice.strayed, *([] if shapes else _rival(table, chosen, reference))]
    rivals = [with_parts_of(other, reference.model) for other in others]
    rivals += [reference.model] * (not adequate) + rival_models(forms)
    return Identified(
        model=model,
        method="prediction error with an ARMA disturbance",
        parameters=own.size + reference.noise.size + 1,
        reference=Reference(reference, (first.table, table), rivals, choice.runaway),
        edge=models,
        refit=refit,
        linear=False,
        findings=(
            *findings,
            *_delay_at_limit(figures(model)["delay_s"], delays_s, data.dt_s),
            *([] if adequate or not shapes else [_richer_model(model, reference)]),
        ),
        choice=None if shapes else _why(chosen, table),
        candidates=() if shapes else listed(table, chosen),
    )


class _Choice(NamedTuple):
    """`best` stands for the plant: it is the one `chosen`, unless that is too simple.

    A `runaway` beats them all, but is not of the shapes asked for.
    """

    table: list[Estimate]
    chosen: Estimate
    best: Estimate
    strayed: list[LoopModel]
    runaway: LoopModel | None


def _choose(data: Dataset, delays_s: Span, shapes: Sequence[Shape]) -> _Choice:
    table, strayed = candidates(data, delays_s, shapes)
    runaway = runaway_beyond(table) if shapes else None
    table = table if shapes else sorted([*table, *runaways(table)], key=by_criterion)
    chosen = select([each for each in table if not shapes or process_of(each).shape in shapes])
    margin = policy.CLOSE * (1 + process_of(chosen).shape.integrates)  # as `select` gives it
    adequate = runaway or chosen.criterion < table[0].criterion + margin
    return _Choice(table, chosen, chosen if adequate else table[0], strayed, runaway)


def _rival(table: Sequence[Estimate], chosen: Estimate, reference: Estimate) -> list[LoopModel]:
    """A richer structure that the rows do not rule out, and that would tune otherwise."""
    for each in table:
        close = each.criterion < chosen.criterion + policy.CLOSE + policy.PRIOR_LAG
        if close and process_of(each).shape.extends(process_of(chosen).shape):
            bent = reference.model.curve or reference.model.valve  # and `each` is of other rows
            if len(reference.data) > 1.5 * len(each.data) and not bent:
                each = minimise(replace(each, data=reference.data, noise=reference.noise))
            return [each.model] * (difference(each.model, reference.model) > policy.TUNES_THE_SAME)
    return []


def _richer_model(model: LoopModel, reference: Estimate) -> Finding:
    gap = difference(model, reference.model)
    return Finding(
        level="warning" if gap > policy.TUNES_OTHERWISE else "info",
        code="richer-model",
        message=f"Another structure fits clearly better: {reference.plant.name}. Where it matters "
        f"for tuning, the two differ by up to {gap:.0%}.",
        hint="Use `procident fit auto`. Only the gain's interval allows for that difference.",
    )


def _delay_at_limit(delay_s: float, delays_s: Span, dt_s: float) -> Iterator[Finding]:
    ends = (delays_s.low, "shorter --min-delay"), (delays_s.high, "longer --max-delay")
    for end_s, wider in ends if delays_s.width else ():
        if end_s and abs(delay_s - end_s) < max(0.01 * end_s, dt_s / 20):
            yield Finding(
                code="delay-at-limit",
                message=f"The dead time is at the end of the range searched, {duration(end_s)}.",
                hint=f"Give a {wider}.",
            )
            return


def _why(chosen: Estimate, table: Sequence[Estimate]) -> str:
    shape, name = process_of(chosen).shape, chosen.plant.name.capitalize()
    simpler = [each for each in table if each.size < chosen.size]
    if chosen is not table[0]:
        lacks = "its gain would be a guess" if shape.integrates else "would tune the same"
        why = f"{name}: {table[0].plant.name} fits a little better, but {lacks}."
    elif shape == FIRST_ORDER or not simpler:
        why = f"{name}: no richer structure fits enough better to pay for its parameters."
    else:
        margin = simpler[0].criterion - chosen.criterion
        why = f"{name}: it beats {simpler[0].plant.name} by {margin:.0f} in BIC."
    if shape.integrates and not shape.runs_away:
        why += " PV shows no sign of settling; a lag far longer than the test would look the same."
    if shape.zeros and isinstance(model := chosen.model, Tf) and model.num[0] * model.num[-1] < 0:
        why += " PV first moves the wrong way: an inverse response."
    return why
