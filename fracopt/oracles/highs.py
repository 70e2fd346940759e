"""Mixed-integer programs, through HiGHS."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fracopt.errors import SubproblemError
from fracopt.tolerances import SOLVER_ACCEPTS

Limits = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class LinearAnswer:
    """`bound` is a proved lower bound on a mixed-integer program, even if time ran out."""

    x: np.ndarray | None
    bound: float


def solve_linear(
    cost: np.ndarray,
    matrix: sp.csr_array,
    rows: Limits,
    columns: Limits,
    integers: np.ndarray,
    seconds: float,
) -> LinearAnswer:
    """Minimise cost @ x, with matrix @ x and x between their limits."""
    import highspy

    highs = highspy.Highs()
    options = dict.fromkeys(("mip_rel_gap", "mip_feasibility_tolerance"), SOLVER_ACCEPTS)
    for name, value in {
        "output_flag": False,
        "time_limit": seconds,
        "mip_abs_gap": 0.0,
        **options,
    }.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(cost), *columns)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.addRows(matrix.shape[0], *rows, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:  # so that this thread can see Ctrl-C
        try:
            pool.submit(highs.run).result()
        finally:
            highs.cancelSolve()
    status, kinds = highs.getModelStatus(), highspy.HighsModelStatus
    if status not in (kinds.kOptimal, kinds.kTimeLimit, kinds.kInfeasible):
        raise SubproblemError(f"HiGHS failed: {highs.modelStatusToString(status)}.")
    solution, infeasible = highs.getSolution(), status == kinds.kInfeasible
    x = np.array(solution.col_value) if solution.value_valid and not infeasible else None
    return LinearAnswer(x, -math.inf if infeasible else highs.getInfo().mip_dual_bound)
