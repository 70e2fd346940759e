"""From a finished search to a result in the user's own variables, sense and scale."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracopt.audit.typed import NEGLIGIBLE
from fracopt.decide.evidence import Evidence, Examiner
from fracopt.decide.status import Facts, decide
from fracopt.errors import SubproblemError
from fracopt.oracles.scip import HOW_TO_INSTALL, has_scip
from fracopt.prove.branching import needs_scip
from fracopt.search.multistart import Search
from fracopt.search.result import Result, relative_gap
from fracopt.tolerances import OPTIMALITY_GAP, ROUNDING, STALLED_POINT_NOISE
from fracopt.verify.verifier import Verified

_LESSER = "The best point of the search failed the audit, and x is a lesser one."
_STOPS = {
    "converged": "No step lowers the ratio, but the residual is above the tolerance.",
    "optimal": "The search reached a bound or a zero that the audited point does not bear out.",
    "max_iter": "The best run reached max_iter.",
    "time_limit": "The time limit passed.",
    "callback": "The callback stopped the search.",
    "interrupted": "The search was interrupted.",
    "failed": "A subproblem could not be solved.",
}


@dataclass(frozen=True)
class Conclusion:
    """A result whose `x` is the flat point, and the evidence for it."""

    result: Result
    evidence: Evidence
    facts: Facts


def without_search(facts: Facts, value: float, cause: str = "") -> Result:
    status, message = decide(facts)
    message = f"{message[:-1]} {cause}." if cause else message
    return Result(status, value, None, None, math.nan, [], 0, [], None, "conic", 0.0, message)


def conclude(verified: Verified, search: Search) -> Conclusion:
    geometry, options, best = verified.geometry, search.runner.options, search.best
    user_value = geometry.data.user_value
    evidence = Examiner(verified).examine([each.point for each in search.tied])
    notes = []
    if evidence.point is None:
        evidence = _lesser_point(verified, search)
        notes.append(_LESSER)
    elif evidence.near_origin:
        notes.append("The best value was seen too near the origin to trust, and x is further out.")
    ratio = evidence.ratio if evidence.ray_ratio is None else evidence.ray_ratio
    lower = 0.0 if evidence.zero else search.checked_bound(ratio)
    closed = evidence.zero or (lower > 0 and ratio <= lower * (1 + OPTIMALITY_GAP))
    residual = 0.0 if evidence.zero else search.residual(closed)
    # Once no step lowers the ratio in floating point, the rest is a solver's error.
    allowed = max(options.tol, STALLED_POINT_NOISE * (best.run.stop == "converged"))
    kept_its_value = evidence.ratio <= best.ratio * (1 + OPTIMALITY_GAP)
    facts = Facts(
        point=evidence.point is not None,
        zero=evidence.zero,
        maximised=user_value.exponent < 0,
        ray=evidence.ray_ratio is not None,
        gap_closed=closed and (evidence.ray_ratio is None or evidence.no_twin),
        critical=residual <= allowed and kept_its_value,
    )
    point, value = evidence.point, user_value(0.0 if evidence.zero else ratio)
    if decide(facts)[0] in ("unbounded", "unattained"):
        point = None
    elif point is not None:
        point = _with_unit_denominator(verified, point)
        value, agrees = _audited_value(verified, point, evidence)
        if not agrees:
            facts = replace(facts, gap_closed=False, critical=False)
            notes.append("Your objective at x differs from the value of fracopt's model of it.")
        notes += verified.reading.repairs
    status, message = decide(facts)
    if status == "limit" and not (facts.ray or notes):
        unsound = not kept_its_value and not search.halt
        message = _STOPS["optimal" if unsound else search.halt or best.run.stop]
    elif search.halt and status in ("limit", "critical"):
        notes.append(_STOPS[search.halt])
    if (beyond := search.at_infinity) is not None:
        notes.append(
            f"The better value {user_value(beyond):.6g} was approached as x grew without bound; "
            "bounds on the variables would rule that out."
        )
    bound = None
    if evidence.zero or search.bounds or options.certify:
        bound = (min if user_value.slope > 0 else max)(user_value(lower), value)
    if bound is not None and status in ("critical", "limit") and (lower > 0 or options.certify):
        notes.append(_about_the_gap(value, bound) if lower > 0 else "No bound was proved.")
        if options.certify and needs_scip(geometry) and not has_scip():
            notes.append(HOW_TO_INSTALL)
    run, runs = best.run, [search.runner.with_point(outcome) for outcome in search.outcomes]
    if point is not None and _LESSER not in notes:
        place = next(i for i, outcome in enumerate(search.outcomes) if outcome is best)
        runs[place] = replace(run, x=verified.translator.shaped(point))
    names = search.runner.selector_name, search.runner.prox_name
    message = " ".join([message, *notes])
    result = Result(
        status, value, point, bound, residual, run.history, run.n_iter, runs, *names, 0.0, message
    )
    return Conclusion(result, evidence, facts)


def _about_the_gap(value: float, bound: float) -> str:
    side = "below" if bound < value else "above"
    return f"No value is {side} {bound:.7g}, a gap of {relative_gap(value, bound)}."


def _lesser_point(verified: Verified, search: Search) -> Evidence:
    """The best other point that passes, for when the winner cannot be repaired."""
    seeds, geometry = verified.seeds, verified.geometry
    assert seeds is not None
    others = sorted(search.outcomes, key=lambda outcome: outcome.ratio)[1:4]
    for point in (*(outcome.point for outcome in others), seeds.positive, seeds.anchor):
        if point is None:
            continue
        y = seeds.finite(geometry, geometry.from_user(point), 0.1)
        passing = verified.auditor.passing(geometry.to_user(y), geometry, conic=False)
        if (
            passing is not None
            and (ratio := geometry.ratio(geometry.from_user(passing))) < math.inf
        ):
            return Evidence(passing, ratio)
    return Evidence(None)


def _with_unit_denominator(verified: Verified, point: np.ndarray) -> np.ndarray:
    """The user's denominator is brought to its level, unless the constraints forbid that."""
    geometry, reduction = verified.geometry, verified.reading.reduction
    if verified.reading.scale is not None:
        return point
    denominator = geometry.B if reduction.B.role == "denominator" else geometry.T
    scaled = point * reduction.level / denominator.value(point / geometry.scaled.sizes)
    if not geometry.cone.lifted:
        return scaled
    scaled[-1] = 1
    if not geometry.ignores_tau:
        return point
    fits = verified.auditor.breach(scaled, geometry) <= NEGLIGIBLE**2
    return scaled if fits and (verified.auditor.linear.clipped(scaled) == scaled).all() else point


def _audited_value(verified: Verified, point: np.ndarray, evidence: Evidence) -> tuple[float, bool]:
    """The user's objective at the point, and whether the model's value agrees with it."""
    typed, user_value = verified.auditor.typed, verified.geometry.data.user_value
    x, modelled = point[: verified.reading.layout.size], user_value(evidence.ratio)
    value = typed.objective(x)
    if value is None or (evidence.zero and evidence.ray_ratio is None):  # a root of 0 may be NaN
        return modelled, True
    error = abs(value - modelled)
    if error <= OPTIMALITY_GAP / 10 * abs(modelled - user_value.offset) + ROUNDING * abs(modelled):
        return modelled, True
    if verified.reading.bounds and (value - modelled) * user_value.slope < 0:
        return value, True  # a variable that bounds a term need not touch it
    if verified.reading.repairs:  # the model is meant to differ, and the message says so
        return value if math.isfinite(value) else modelled, True
    if not math.isfinite(value):
        raise SubproblemError(
            f"Your objective is {value} at the best point, where fracopt's model of it is "
            f"{modelled:.6g}. An atom overflows there or is outside its domain; rescale the data."
        )
    if error <= typed.objective_noise(x):
        return modelled, True
    return value, error <= OPTIMALITY_GAP * abs(modelled - user_value.offset)
