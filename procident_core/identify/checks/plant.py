"""The checks of the plant itself: whether it is curved, worn, unstable, changing or cycling."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from procident_core.dynamics.nonlinear import held_range, scaled
from procident_core.dynamics.transfer import runaway_per_s, steady_gain
from procident_core.identify.checks.consistency import Windows, by_direction, window_gains
from procident_core.identify.checks.doubts import unexplained_cycle
from procident_core.identify.dataset import Dataset
from procident_core.identify.departures import departures, rival_models, wide_backlash
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.solve import pem
from procident_core.identify.pem.structure import NONE, Known, paths_of, slow_modes
from procident_core.identify.reference import delay_range
from procident_core.identify.result import Identified
from procident_core.identify.straightening import as_linear, slack_of
from procident_core.values.findings import Finding
from procident_core.values.models import LoopModel
from procident_core.values.units import duration, number


def examine(found: Identified, rows: Dataset) -> tuple[list[Finding], list[LoopModel], Windows]:
    """On the best fit that there is, whichever kind of model was asked for.

    Second comes a model for each doubt that has a size, so that a tuning can allow for it.
    """
    model, best, beyond = found.model, found.reference.estimate, found.reference.beyond
    wide = wide_backlash(best, delay_range(best.data, None, None))
    forms = departures(best, wide) if found.linear else [best]
    rivals = [*filter(None, [beyond]), *rival_models([form for form in forms if form is not best])]
    if forms[0] is not best:
        best, beyond = forms[0], beyond or forms[0].model
    lags, view = as_linear(best.model, best.data, slack := slack_of(best))
    if lags is not best.model:  # the other checks are of what these leave
        rows = as_linear(best.model, rows, slack)[1]
        plant = Known(paths_of(lags, view), slow_modes(lags, view))
        best = pem(Estimate(view, plant, NONE, replace(best.noise, shared=False)))
    windows = window_gains(best, rows, model)
    larger, uneven = by_direction(best)
    if not all(window.agrees for window in windows):
        larger = max(larger, *(window.ratio for window in windows))
    findings = [
        *(_traits(beyond, modelled=False) if beyond else ()),
        *uneven,
        *unexplained_cycle(best),
        *_traits(model, modelled=True),
    ]
    return findings, rivals + [scaled(model, larger)] * (larger > 1), windows


def _traits(plant: LoopModel, *, modelled: bool) -> Iterator[Finding]:
    """Each is a warning, unless it is `modelled` in the model that is given."""
    level: Literal["info", "warning"] = "info" if modelled else "warning"
    lacks = "This kind of model leaves that out, but `tune robust` allows for it. Use `fit auto`."
    lacks *= not modelled
    if rate := runaway_per_s(plant):
        doubling = duration(math.log(2) / rate)
        message = f"The plant runs away: without control, an error doubles every {doubling}."
        hint = "Never leave it in manual, and mind the least gain."
        yield Finding(level=level, code="runs-away", message=message, hint=lacks or hint)
    if plant.curve:
        axis, held = plant.curve_of or "op", [point for point in plant.curve if point.held]
        ends = (pick(held, key=lambda point: abs(point.gain)) for pick in (min, max))
        least, most = (f"{number(p.gain, 3)} at {number(getattr(p, axis), 3)}" for p in ends)
        message = (
            f"The {'slope' if steady_gain(plant) is None else 'gain'} changes with {axis.upper()}, "
            f"from {least} to {most}. Nothing is known outside the tested range."
        )
        hint = "Settings hold over all of it. For speed, see --op-range and `tune characteriser`."
        hint = hint if held_range(plant).width else "Settings hold over all of it."
        yield Finding(level=level, code="nonlinear", message=message, hint=lacks or hint)
    if valve := plant.valve:
        message = f"The valve sticks until OP has moved by {number(valve.band, 2)}."
        if valve.kind == "backlash":
            message = f"The valve has backlash: OP loses {number(valve.band, 2)} in each reversal."
        hint = "Have it repaired. `procident simulate` shows what it does to the loop."
        yield Finding(level=level, code="worn-valve", message=message, hint=lacks or hint)
