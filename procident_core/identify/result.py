"""What an estimator hands to `conclude`, which scores it and may refuse it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from procident_core.identify.dataset import Dataset
from procident_core.identify.pem.likelihood import Estimate
from procident_core.values.findings import Finding
from procident_core.values.fit import Candidate
from procident_core.values.models import LoopModel
from procident_core.values.prony import PronyInterval
from procident_core.values.table import Array


@dataclass(frozen=True, eq=False)
class Reference:
    """The best that the rows say of the plant, whichever kind of model was asked for.

    Every check of the plant is made on it, so that no method's own bias is blamed on the plant.
    `tables` have its candidates, best first, on a shorter view: of the rows as they are, and then
    with any curve or valve taken out. `rivals` are models of other structures that a tuning must
    hold on too. `beyond` is one that fits clearly better, but is not of the kind asked for.
    """

    estimate: Estimate
    tables: Sequence[Sequence[Estimate]]
    rivals: Sequence[LoopModel] = ()
    beyond: LoopModel | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Identified:
    """A model, before it is scored.

    `edge` has models on the edge of the 95% region. `whitener` is the filter (b, a), in powers of
    1/z, from the free-run error to the one-step error: 1 for OE, A for ARX, A/C for ARMAX. `refit`
    fits the same structure to the rows before a time, for the score on those held back. Unless
    the estimator is `linear`, it has sought a curve and a valve itself.
    """

    model: LoopModel
    method: str
    parameters: int
    reference: Reference
    edge: Sequence[LoopModel]
    whitener: tuple[Array, Array] | None = None
    refit: Callable[[float], LoopModel] | None = None
    linear: bool = True
    findings: tuple[Finding, ...] = ()
    choice: str | None = None
    candidates: tuple[Candidate, ...] = ()
    prony: tuple[PronyInterval, ...] = ()


Estimator = Callable[[Dataset], Identified]
