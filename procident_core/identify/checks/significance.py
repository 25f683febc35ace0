"""Whether OP explains PV at all: likelihood-ratio tests against no response, and the other sign."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.noise import WANDERING, autoregression, proposals
from procident_core.identify.pem.solve import pem
from procident_core.identify.pem.structure import DRIFT, NONE, Known, paths_of, slow_modes
from procident_core.identify.pem.uncertainty import size_of
from procident_core.identify.result import Reference
from procident_core.identify.screening import PLAN_A_TEST
from procident_core.identify.straightening import as_linear
from procident_core.values.findings import Finding


def significance(reference: Reference) -> Iterator[Finding]:
    if over_no_response(best := reference.tables[0][0]) < policy.SIGNIFICANT:
        yield no_response("OP explains PV no better than drift and noise do.", best.data)
    elif any(
        size_of(each.model) * size_of(reference.estimate.model) < 0
        for table in reference.tables
        for each in table
        if each.criterion < table[0].criterion + policy.CLOSE
    ):
        yield Finding(
            level="error",
            code="no-response",
            message="A model of the other sign fits the rows about as well.",
            hint="Make larger moves, both up and down, and hold them for uneven times.",
        )


def over_no_response(estimate: Estimate) -> float:
    """By how much in the criterion a fit beats a PV that only drifts, or settles, and is upset."""
    data, margins = estimate.data.resting(False), []
    model = as_linear(estimate.model, data)[0]
    floor = estimate.noise.floor
    settles = not all(segment.at_rest for segment in estimate.data.segments)
    for den in (DRIFT, slow_modes(model, data))[: 1 + settles]:
        idle = Known(paths_of(model, data)[1:], den)
        alone = Estimate(data, idle, NONE, replace(WANDERING, floor=floor))
        left = alone.disturbances
        margins.append(alone.under(autoregression(left, floor)).criterion - estimate.criterion)
        if margins[-1] > max(policy.OVERWHELMING, data.fitted_rows / 2):
            break
        alone = alone.under(proposals(left, floor)[0])
        if alone.criterion < estimate.criterion + policy.OVERWHELMING:
            alone = pem(alone)
        margins.append(alone.criterion - estimate.criterion)
    return float(np.min(margins))


def no_response(why: str, data: Dataset) -> Finding:
    moved = "set point" if data.closed_loop else "OP"
    return Finding(
        level="error",
        code="no-response",
        message=why,
        hint=f"Check that OP and PV belong to one loop, and that the valve moves. If so, step "
        f"the {moved} until PV clearly leaves its noise (a slow ramp can pass for drift), or name "
        f"a measured upset with --load. {PLAN_A_TEST}",
    )
