"""What `fit arx`, `oe`, `armax` and `bj` share: a plant that upsets and feedback do not bias.

That is Box and Jenkins's, with the noise modelled apart. OE and ARMAX take their plant from it
where their own noise models fall short, and any fit that departs from the reference says so.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from procident_core.dynamics.response import respond, step_response
from procident_core.dynamics.transfer import steady_gain, time_scale_s
from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import Arma, proposals
from procident_core.identify.pem.polynomial import Orders, Polynomial, order_table, pseudo_linear
from procident_core.identify.pem.search import moved_to, process_of, strays, times_of
from procident_core.identify.pem.select import listed, reduced, select
from procident_core.identify.pem.solve import by_criterion, minimise, with_best_start
from procident_core.identify.pem.structure import Known, slow_modes
from procident_core.identify.pem.uncertainty import edge, first_order_figures
from procident_core.identify.reference import reference_for, refitted, with_shown_load
from procident_core.identify.result import Identified, Reference
from procident_core.identify.views import at_speed, excerpt, with_run_in
from procident_core.values import models
from procident_core.values.findings import Finding
from procident_core.values.models import LoopModel, Oe
from procident_core.values.table import Array
from procident_core.values.units import duration, number

Method = Literal["auto", "pem", "plr"]
METHODS = {"auto": "prediction error", "pem": "prediction error", "plr": "pseudo-linear regression"}


@dataclass(frozen=True, eq=False)
class Unbiased:
    """`plant` is a sampled model from `estimate`, which was chosen from `table`.

    The rows of `data` are those given, less any load's share of PV.
    """

    plant: Oe
    estimate: Estimate
    table: Sequence[Estimate]
    reference: Reference
    data: Dataset


def textbook(data: Dataset, orders: Orders, noise: Arma) -> Unbiased | None:
    """The plain fit of given orders, if nothing biases it.

    That is so if its errors are white, and its noise model has not drawn it from the free run.
    """
    orders.require_rows(data)
    if orders.na is None or not orders.nb or not orders.nk or data.has_load:
        return None
    rows = with_run_in(data, (orders.nk + orders.nb) * data.dt_s)
    plant = Polynomial(orders.na, orders.nb, orders.nk, data.dt_s)
    few = excerpt(rows, policy.AVERAGED_ABOVE)
    start = minimise(plant.start(excerpt(few, policy.SEARCH_ROWS), noise))
    short = minimise(replace(start, data=few), policy.FINE)
    if proposals([part.errors for part in short.solution.parts], 0.0)[0].size or strays(start):
        return None
    if len(rows) < policy.SEARCH_ROWS:
        short = with_best_start(short)
    whole = short if few is rows else minimise(replace(short, data=rows), policy.FINE)
    assert isinstance(whole.model, Oe)
    return Unbiased(whole.model, whole, [short], Reference(whole, [[short]]), data)


def box_jenkins(data: Dataset, orders: Orders) -> Unbiased:
    """Choose what `orders` leaves open, and fit. Only with nothing fixed may the period change."""
    orders.require_rows(data)
    reference = reference_for(data)
    trusted, (delay_s, *lags) = reference.estimate, times_of(reference.estimate)
    if load := trusted.model.load:
        data = less_load(data, load)
        trusted = replace(trusted, plant=process_of(trusted), theta=trusted.theta[: len(lags) + 1])
    nearest = first_order_figures(trusted.model)
    lag_s, rows = nearest.get("tau_s", data.longest * data.dt_s), data
    if orders == Orders():
        brisk_s = min(lag_s, max(lag_s / 5, 10 * nearest["delay_s"]), data.longest * data.dt_s / 2)
        rows = at_speed(
            data, lag_s + delay_s, brisk_s / (policy.ROWS_PER_POLYNOMIAL_LAG * data.dt_s)
        )
    rows = with_run_in(rows, nearest["delay_s"])
    beside = moved_to(trusted, excerpt(rows, 2 * policy.SEARCH_ROWS, 12))

    def fit(plant: Polynomial) -> Estimate:
        return minimise(plant.start(beside.data, beside.noise), steps=8)

    nk = round((nearest["delay_s"] if (orders.na or 1) == 1 else delay_s) / rows.dt_s) + 1
    table = order_table(orders, nk, fit, rows.dt_s, slides=True)
    chosen = select(table, policy.NEGLIGIBLE_BIAS)
    rows = rows.resting(beside.data.segments[0].at_rest)
    if table[0].criterion < beside.criterion - policy.CLOSE and not load:
        best = minimise(replace(table[0], data=rows), policy.FINE)
        reference = Reference(best, [table], beyond=reference.beyond)
    if chosen.criterion < min(table[0].criterion, beside.criterion) + policy.CLOSE:
        estimate = minimise(replace(chosen, data=rows), policy.FINE)
        plant = estimate.model
    else:
        fitted = reduced(reference.estimate.model, chosen)
        plant, estimate = fitted.model, replace(chosen, theta=fitted.theta, data=rows)
    assert isinstance(plant, Oe)
    table = [chosen, *(each for each in table if each is not chosen)]
    return Unbiased(plant, estimate, table, reference, data)


def less_load(data: Dataset, load: LoopModel) -> Dataset:
    """The rows with the load's response taken out of PV."""
    return data.of(
        replace(s, u=s.u[:1], y=s.y - respond(load, s.u[1] - s.u[1, 0], data.dt_s), filtered=None)
        for s in data.segments
    )


def solved(start: Estimate, method: Method) -> tuple[LoopModel, Array]:
    """The plant and C by a textbook method."""
    best = minimise(start, policy.FINE)
    if method != "plr":
        return best.model, best.noise.c
    theta, linear, c = pseudo_linear(best)
    return best.plant.model(theta, linear), c


def noise_beside(found: Unbiased, starts: Sequence[Arma]) -> Estimate:
    """The most probable of these noise models, with the plant held."""
    rows = excerpt(found.estimate.data, policy.FINAL_ROWS)
    den = np.array(found.plant.a) if starts[0].shared else slow_modes(found.plant, rows)
    held = Known([(0, found.plant)], den)
    fits = (minimise(Estimate(rows, held, np.empty(0), noise).renewed()) for noise in starts)
    return minimise(min(fits, key=by_criterion), policy.FINE)


def identified(
    kind: Callable[..., models.Polynomial],
    found: Unbiased,
    method: str,
    plant: LoopModel,
    whitener: tuple[Array, Array],
    refit: Callable[[float], LoopModel] | None = None,
    **noise: Array,
) -> Identified:
    """`plant` as a model of its `kind`, with the reference's uncertainty and any load."""
    reference = found.reference.estimate
    shown, findings = with_shown_load(reference.model, reference)

    def stored(plant: LoopModel) -> LoopModel:
        fields = {name: getattr(plant, name) for name in ("dt_s", "a", "b", "nk")}
        return kind(**fields, **{n: tuple(p.tolist()) for n, p in noise.items()}, load=shown.load)

    ends = edge(reference, first_order_figures)
    if plant is not found.plant:
        gap = departure(plant, found)
        if gap > max([policy.MATERIAL_BIAS, *(departure(end, found) for end in ends)]):
            findings.append(_biased(stored(plant), found.plant, gap))
    chosen, period = found.table[0], round(getattr(plant, "dt_s", 0) / found.data.dt_s)
    choice, shared = None, chosen.noise.shared * len(chosen.theta)
    if len(found.table) > 1:
        choice = f"Of {len(found.table)} structures, {chosen.plant.name} is the simplest that fits "
        choice += "as well as any." + f" Each sample is the mean of {period} rows." * (period > 1)
    return Identified(
        model=stored(plant),
        method=method,
        parameters=chosen.size + sum(map(len, whitener)) - 2 - shared,
        reference=found.reference,
        edge=ends,
        whitener=whitener,
        refit=lambda until_s: stored((refit or partial(refitted, found.estimate))(until_s)),
        findings=tuple(findings),
        choice=choice,
        candidates=listed(found.table, chosen) if choice else (),
    )


def departure(model: LoopModel, found: Unbiased) -> float:
    """The RMS gap between two step responses, as a share of the unbiased one's RMS."""
    trusted, rows = found.plant, found.estimate.data
    samples = int(min(6 * time_scale_s(trusted) / rows.dt_s + 5, rows.longest / 2 + trusted.nk))
    own, other = (step_response(m, rows.dt_s, samples) for m in (model, trusted))
    return float(np.linalg.norm(own - other) / np.linalg.norm(other))


def _biased(model: LoopModel, trusted: LoopModel, gap: float) -> Finding:
    return Finding(
        code="biased",
        message=(
            f"Noise or upsets bias this {model.kind.upper()} fit. Its step response is "
            f"{min(gap, 9.99):.0%} away from that of a fit which allows for them: gain "
            f"{number(steady_gain(model), 3)} against {number(steady_gain(trusted), 3)}, and "
            f"{duration(time_scale_s(model))} of lags and dead time against "
            f"{duration(time_scale_s(trusted))}."
        ),
        hint="Tune from `procident fit oe` or `fit armax` with their default --method instead.",
    )
