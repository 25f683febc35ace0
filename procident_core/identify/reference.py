"""The continuous-time fit that every estimator is judged by, and what they do with it alike."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec

from procident_core.identify import policy
from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.identify.pem.search import candidates, in_full, runaways
from procident_core.identify.pem.solve import minimise
from procident_core.identify.pem.uncertainty import covariance
from procident_core.identify.result import Reference
from procident_core.identify.views import excerpt
from procident_core.values.base import Span
from procident_core.values.findings import Finding, UsageError
from procident_core.values.models import LoopModel
from procident_core.values.units import duration


def reference_for(data: Dataset) -> Reference:
    """The continuous-time fit that another method is judged by."""
    table, strayed = candidates(data, delay_range(data, None, None))
    return Reference(in_full(table[0], data), [table], strayed, runaway_beyond(table))


def runaway_beyond(table: Sequence[Estimate]) -> LoopModel | None:
    """A model that runs away, if it beats all of a table."""
    return next((e.model for e in runaways(table) if e.criterion < table[0].criterion), None)


def delay_range(data: Dataset, low_s: float | None, high_s: float | None) -> Span:
    """The dead times to search."""
    low_s, longest_s = low_s or 0.0, data.longest * data.dt_s
    if high_s is None:
        high_s = max(policy.LONGEST_DELAY * longest_s, 1.5 * (data.delay_s or 0), 2 * low_s)
    if low_s > high_s:
        raise UsageError("bad-option", "--min-delay is above --max-delay.", "Swap them.")
    if low_s > 0.8 * longest_s:
        message = f"--min-delay leaves nothing of a test of {duration(longest_s)}."
        raise UsageError("bad-option", message, "Give a shorter one.")
    return Span(low_s, min(high_s, 0.8 * longest_s))


def refitted(estimate: Estimate, until_s: float) -> LoopModel:
    """The model from the rows before a time."""
    earlier = estimate.data.before(until_s)
    if not earlier.segments:
        raise ValueError("no rows")
    return minimise(replace(estimate, data=excerpt(earlier, policy.AVERAGED_ABOVE, 8))).model


def with_shown_load(model: LoopModel, reference: Estimate) -> tuple[LoopModel, list[Finding]]:
    """The model, less its load's path if the rows do not show one."""
    if model.load is None:
        return model, []
    if reference.solution.linear[-1] ** 2 > policy.LOAD_SHOWS**2 * covariance(reference)[-1, -1]:
        return model, []
    return msgspec.structs.replace(model, load=None), [
        Finding(
            code="no-load-response",
            message="The load does not explain PV, so it has no model.",
            hint="Check --load, or log a time when the load moves clearly and apart from OP.",
        )
    ]
