"""The step that every single-loop estimator goes through: rows, scores, intervals, refusals."""

from collections.abc import Iterable

from msgspec.structs import replace

from procident_core.dynamics.equivalent import with_equivalent
from procident_core.identify import policy
from procident_core.identify.checks.consistency import disagreement
from procident_core.identify.checks.doubts import cautions, doubts, gain_doubt, lag_doubt
from procident_core.identify.checks.plant import examine
from procident_core.identify.checks.scores import rescored, score
from procident_core.identify.checks.significance import significance
from procident_core.identify.cleaning import cleaned
from procident_core.identify.free_run import free_run
from procident_core.identify.pem.uncertainty import op_noise_share, region
from procident_core.identify.result import Estimator
from procident_core.identify.screening import screen
from procident_core.values.findings import Finding, enforce
from procident_core.values.fit import Fit, Verdict
from procident_core.values.plant_data import PlantData
from procident_core.values.verdict import doubt, verdict


def conclude(data: PlantData, estimator: Estimator, *, force: bool) -> Fit:
    """Run an estimator on the usable rows, and judge what it finds.

    Raises Refusal if the rows support no model. With `force` the reason becomes a warning,
    wherever there is a model to give at all, and the verdict is `poor`.
    """
    measured, screened = screen(data, force=force)
    rows = cleaned(measured, data.filter)
    found = estimator(rows)
    model, reference = found.model, found.reference
    run, spread = free_run(model, rows), region(model, found.edge, rows)
    scores = replace(score(found, run, rows), intervals=spread.intervals)
    findings, rivals = [*screened, *significance(reference)], list(reference.rivals)
    if not any(finding.level == "error" for finding in findings):
        traits, doubted, windows = examine(found, rows)
        scores = replace(scores, windows=windows, op_noise_share=op_noise_share(reference.estimate))
        findings += [*doubts(model, scores, rows), *disagreement(windows, data.signals), *traits]
        rivals += doubted
    rivals = [replace(rival, load=None) for rival in dict.fromkeys(rivals)]
    scores = replace(scores, plausible=(*spread.plausible, *rivals))
    findings += found.findings
    # One reason to refuse is enough.
    errors = [finding for finding in findings if finding.level == "error"]
    findings = [finding for finding in findings if finding not in errors[1:]]
    quiet = cautions(data.signals.pv_quality, scores, rows)
    reach, lag = gain_doubt(model, scores), lag_doubt(model, found.edge)
    scores = replace(scores, verdict=fit_verdict((*findings, *quiet), reach, lag=lag))
    if rows is not measured:  # the verdict goes by the cleaned rows, and every figure by these
        run = free_run(model, measured)
        scores = rescored(scores, found, run, measured)
    model = with_equivalent(replace(model, operating_point=run.operating_point))
    return Fit(model, scores, enforce(findings, force=force), run.trace())


def fit_verdict(
    findings: Iterable[Finding], reach: float | None, gain: str = "The gain", lag: float = 0.0
) -> Verdict:
    """From a fit's findings, and how far the intervals reach: the gain's, and the `lag`'s."""
    if reach is None:
        return verdict((*findings, doubt("This model has no intervals.")), "")
    share = f"{reach:.0%}" if reach >= 0.02 else f"{max(reach, 0.001):.1%}"
    known = f"{gain} is known to within {share}"
    raised = list(findings)
    if reach > policy.SURE:
        raised.append(doubt(f"{known} only.", grave=reach > policy.HOPELESS))
    if lag > policy.SURE:  # which counts in a tuning as much as the gain does
        raised.append(doubt(f"The lag plus the dead time is known to within {lag:.0%} only."))
    return verdict(raised, f"{known}, and no check raised a doubt.")
