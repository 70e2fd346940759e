"""The path of a problem: read, scale, verify, search or prove, decide, audit."""

import math
from dataclasses import replace

from fracopt.clock import Clock
from fracopt.decide.conclusion import Conclusion, conclude, without_search
from fracopt.decide.status import Facts
from fracopt.errors import OutOfTime, SubproblemError
from fracopt.hooks.manager import Plugins
from fracopt.oracles.solvers import Solver
from fracopt.read.reader import Reader
from fracopt.search.multistart import Search
from fracopt.search.options import Options
from fracopt.search.progress import Progress
from fracopt.search.result import Result
from fracopt.search.runner import Runner, runner_for
from fracopt.tolerances import OPTIMALITY_GAP
from fracopt.verify.verifier import Verified, verify

_INSTANT = 2000  # entries of a conic program that even many failed solves get through at once
_CLOSER_LOOKS = 3


def solve_reading(
    reader: Reader, plugins: Plugins, options: Options, clock: Clock, progress: Progress
) -> Result:
    """The result's `x` is the variables' values by id, or None."""
    solver = Solver(clock, options.solver, options.solver_options)
    try:
        verified = verify(reader, solver)
        if verified.seeds is None:
            slope = verified.geometry.data.user_value.slope
            return without_search(Facts(contradiction=True), math.copysign(math.inf, slope))
        with clock.overtime(trivial=verified.geometry.is_small):
            runner = runner_for(verified, plugins, options)
        progress.header(verified, runner)
        result = _searched(verified, runner, progress).result
    except OutOfTime:
        return without_search(Facts(), math.nan, "within the time limit")
    finally:
        solver.close()
        clock.lift()
    if result.x is None:
        return result
    values = verified.reading.layout.values(result.x[: verified.reading.layout.size])
    return replace(result, x={variable.id: values[variable.id] for variable in reader.variables})


def _searched(verified: Verified, runner: Runner, progress: Progress) -> Conclusion:
    """Search and conclude. While that settles nothing, look again at the best point's own scale."""
    best, runs = None, []
    for _ in range(1 + _CLOSER_LOOKS):
        search, geometry = Search(runner, progress), verified.geometry
        search.solve(closer_look=best is not None)
        with geometry.clock.overtime(trivial=geometry.conic_work <= _INSTANT):
            found = conclude(verified, search)
        runs += found.result.runs
        if best is None or _rank(found) < _rank(best):
            best = found
        point = found.evidence.point
        if point is None or search.halt or not runner.is_auto or not _is_in_doubt(found, search):
            break
        closer = verified.closer_to(point, stricter=search.reached_zero)
        if closer is None:
            break
        verified, runner = closer, runner_for(closer, runner.plugins, runner.options, point)
    assert best is not None
    if best.evidence.point is None and best.result.status == "limit" and not search.halt:
        raise SubproblemError(
            "Every point of the search breaks the constraints, so none is returned. A curved "
            "constraint may leave no interior; or check the prox, if a plugin supplies it."
        )
    if not best.facts.gap_closed and len(runs) == len(search.outcomes):
        search.raise_if_nothing_worked()
    return replace(best, result=replace(best.result, runs=runs))


def _is_in_doubt(found: Conclusion, search: Search) -> bool:
    """Whether the model's scale, and not the problem or a limit, may be what kept a proof away."""
    if found.evidence.near_origin:  # a closer look would only be nearer still
        return False
    if found.result.status == "limit":
        return search.best.run.stop != "max_iter" and (search.proved or not found.facts.ray)
    return found.result.status == "critical" and (search.proved or search.is_convex)


def _rank(found: Conclusion) -> tuple[bool, float]:
    settled = found.result.status in ("optimal", "unbounded", "unattained")
    return not settled, found.evidence.ratio * (1 - OPTIMALITY_GAP * found.facts.critical)
