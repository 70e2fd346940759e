"""The one place that decides a status. A test compares its table with the manual's."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Facts:
    """What has been checked about a solve. Anything in doubt is False.

    Attributes:
        contradiction: A checked certificate shows that no point meets the constraints.
        point: A finite point passed the audit.
        zero: T is 0 to rounding and B is positive, at an audited point or along an audited ray.
        maximised: A ratio of 0 makes the user's objective infinite.
        ray: The best value lies along an audited ray, and no finite point was as good.
        gap_closed: The best value is within OPTIMALITY_GAP of a proved bound, or is a checked 0.
        critical: The point's residual is within the tolerance.
    """

    contradiction: bool = False
    point: bool = False
    zero: bool = False
    maximised: bool = False
    ray: bool = False
    gap_closed: bool = False
    critical: bool = False


# The first row whose facts all hold decides.
TABLE: tuple[tuple[tuple[str, ...], str, str], ...] = (
    (("contradiction",), "infeasible", "No point satisfies the constraints."),
    (
        ("zero", "maximised"),
        "unbounded",
        "The denominator reaches 0 while the numerator is positive.",
    ),
    (
        ("ray", "gap_closed"),
        "unattained",
        "The optimum is approached as x grows without bound, but is not attained.",
    ),
    (
        ("ray", "point"),
        "limit",
        "The best run grows without bound, and x is a finite point on its way. "
        "Bounds on the variables would keep it in reach.",
    ),
    (("point", "zero"), "optimal", "The ratio is 0, its least possible value."),
    (("point", "gap_closed"), "optimal", "Proved globally optimal."),
    (("point", "critical"), "critical", "A critical point, not proved to be the global optimum."),
    (("point",), "limit", "x is feasible, and was not shown to be critical."),
    ((), "limit", "No feasible point was found."),
)


def decide(facts: Facts) -> tuple[str, str]:
    """The status, and its reason in a sentence."""
    return next(row[1:] for row in TABLE if all(getattr(facts, name) for name in row[0]))
