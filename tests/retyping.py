"""Problems with a planted answer, and many ways to type each one.

A problem is planted in tidy coordinates u. It is then typed in variables x = units * u, with each
constraint multiplied by a unit of its own, and with additions that change nothing. The right
answer and the check of a point use NumPy alone.
"""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

KINDS = ("optimal",) * 5 + ("searched", "infeasible", "unbounded", "unattained")
ORDERS = 8  # of magnitude, between the largest unit and the smallest


@dataclass
class Planted:
    """Each constraint is also kept as a function of u that is at most 0 where it holds."""

    rng: np.random.Generator
    n: int
    wild: bool
    constraints: list = field(default_factory=list)
    checks: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    form_of_ratio: int | None = None

    def __post_init__(self):
        self.style = np.random.default_rng([self.rng.integers(2**32), self.wild])
        self.units = np.array([self.unit() for _ in range(self.n)])
        if self.style.random() < 0.5:
            self.variables = [cp.Variable(self.n)]
            self.x = self.variables[0]
        else:
            self.variables = [cp.Variable() for _ in range(self.n)]
            self.x = cp.hstack(self.variables)
        self.u = cp.multiply(1 / self.units, self.x)

    def unit(self):
        return 10 ** self.style.uniform(-ORDERS / 2, ORDERS / 2) if self.wild else 1.0

    def choice(self, count):
        return int(self.style.integers(count)) if self.wild else 0

    def point(self):
        return np.hstack([variable.value for variable in self.variables]) / self.units

    def form(self, a):
        """a·u, now and then through a variable that names the total."""
        if self.choice(4) < 3:
            return (a / self.units) @ self.x
        total, unit, scale = cp.Variable(), self.unit(), self.unit()
        self.constraints.append(scale * total / unit == (scale * a / self.units) @ self.x)
        return total / unit

    def equal(self, a, b):
        for _ in range(1 + (self.choice(3) == 2)):  # the second is redundant
            scale = self.unit()
            self.constraints.append(scale * self.form(a) == scale * b)
        self.checks.append(lambda u: abs(a @ u - b) / (np.abs(a) @ np.abs(u) + abs(b)))

    def at_least(self, a, b):
        """a·u >= b, as a row, a logarithm, a cone class, a reciprocal or a matrix inequality."""
        scale, form, way = self.unit(), self.form(a), self.choice(9)
        shifted = scale * (form - b + 1)
        self.constraints.append(
            [
                lambda: scale * form >= scale * b,
                lambda: cp.NonNeg(scale * form - scale * b),
                lambda: scale * b - scale * form <= 0,
                lambda: scale * form >= scale * b,
                lambda: cp.log(shifted) >= np.log(scale),
                lambda: cp.inv_pos(shifted) <= 1 / scale,
                lambda: cp.sqrt(shifted) >= scale**0.5,
                lambda: cp.ExpCone(cp.Constant(np.log(scale)), cp.Constant(1.0), shifted),
                lambda: cp.bmat([[shifted, scale**0.5], [scale**0.5, 1]]) >> 0,
            ][way]()
        )
        self.checks.append(lambda u: (b - a @ u) / (np.abs(a) @ np.abs(u) + abs(b) + 1))

    def ball(self, centre, radius):
        """As a norm, a cone class, two quadratics, a matrix inequality or a logarithm."""
        scale, v = self.unit(), self.u - centre
        column = cp.reshape(scale * v, (self.n, 1), order="F")
        room = radius**2 + 1 - cp.sum_squares(v)
        self.constraints.append(
            [
                lambda: cp.norm2(scale * v) <= scale * radius,
                lambda: cp.SOC(cp.Constant(scale * radius), scale * v),
                lambda: cp.sum_squares(scale * v) <= (scale * radius) ** 2,
                lambda: (
                    scale * (cp.sum_squares(self.u) - 2 * centre @ self.u)
                    <= scale * (radius**2 - centre @ centre)
                ),
                lambda: (
                    cp.bmat(
                        [[np.eye(self.n), column], [column.T, np.eye(1) * (scale * radius) ** 2]]
                    )
                    >> 0
                ),
                lambda: cp.log(scale * room) >= np.log(scale),
            ][self.choice(6)]()
        )
        self.checks.append(lambda u: np.linalg.norm(u - centre) / radius - 1)

    def nonneg(self, places, tiny_floor):
        floor = 10 ** self.style.uniform(-14, -10) if tiny_floor and self.choice(2) else 0
        self.constraints.append(self.x[places] >= floor * self.units[places])
        self.checks.append(lambda u: -np.min(u[places] - floor * (1 - 1e-9)) * 1e100)

    def huge_caps(self):
        cap = 10 ** self.style.uniform(7, 12)
        self.constraints += [
            [],
            [self.x <= cap * self.units],
            [cp.norm1(self.u) <= cap],
            [cp.sum_squares(self.u) <= min(cap**2, 1e19)],
        ][self.choice(4)]

    def objective(self, T, B, value, maximise=None):
        above, below = self.unit(), self.unit()
        if self.rng.random() < 0.5 if maximise is None else maximise:
            self.goal = cp.Maximize(below * B / (above * T))
            self.value = below / above / value if value else np.inf
        else:
            self.goal, self.value = cp.Minimize(above * T / (below * B)), above / below * value

    @property
    def problem(self):
        return cp.Problem(self.goal, self.constraints)


def _numerator(case, best):
    """T as an expression, and its gradient at `best`."""
    rng, n = case.rng, case.n
    M = np.vstack([np.eye(n), rng.standard_normal((2, n))]) * rng.uniform(0.5, 2, (n + 2, 1))
    p = (1, 2, 2, np.inf, 3)[rng.integers(5)]
    image = M @ best
    value = np.linalg.norm(image, p)
    shares = np.abs(image) == value if p == np.inf else (np.abs(image) / value) ** (p - 1)
    T = cp.norm(M / case.units @ case.x, p)
    if p == 2 and case.choice(2):
        T = cp.sqrt(cp.quad_form(case.x, (M / case.units).T @ (M / case.units), assume_PSD=True))
    return T, (np.sign(image) * shares) @ M


def _optimal(case):
    """The linear B is built from the optimality conditions at a chosen point."""
    rng, n = case.rng, case.n
    best = rng.uniform(0.5, 2, n)
    zeros = np.flatnonzero(rng.random(n - 1) < 0.25)
    best[zeros] = 0
    T, slope = _numerator(case, best)
    pull = np.zeros(n)  # a combination of the active constraints' inward normals
    pull[zeros] = rng.uniform(0.1, 0.5, len(zeros))
    if zeros.size:  # with no budget, a floor would keep the optimum from being attained
        case.nonneg(zeros, tiny_floor=len(zeros) < n - 1)
    for _ in range(rng.integers(3)):
        a, active = rng.standard_normal(n), rng.random() < 0.6
        a *= np.sign(a[-1])
        case.at_least(a, a @ best - (not active) * rng.uniform(0.2, 1))
        pull += active * rng.uniform(0.05, 0.3) * a
    if rng.random() < 0.6:
        inward = np.append(rng.uniform(0, 0.3, n - 1), 1)
        radius, active = rng.uniform(0.5, 3), rng.random() < 0.6
        case.ball(best + (1 if active else 0.5) * radius * inward / np.linalg.norm(inward), radius)
        pull += active * rng.uniform(0.05, 0.3) * inward
    # The budget leaves the last coordinate free to move inwards, and balances the scale.
    budget = np.append(rng.uniform(0.5, 2, n - 1), 0)
    if budget @ best:
        case.equal(budget, budget @ best)
        pull -= budget * (pull @ best) / (budget @ best)
    elif pull @ best:
        _optimal(_restarted(case))
        return
    case.huge_caps()
    if case.form_of_ratio is None:
        case.objective(T, case.form(slope - pull), 1.0)
    else:
        _widened(case, T, case.form(slope - pull), case.u - best)


def _widened(case, T, B, away):
    """Terms that make the ratio worse, except at the best point, or a minus sign."""
    above = [cp.sum_squares(away), cp.sum(cp.huber(away)), cp.sum(cp.exp(away) - 1 - away)]
    below = [cp.sum(cp.log(1 + away) - away), cp.sum(2 * cp.sqrt(1 + away) - 2 - away)]
    if case.form_of_ratio < 3:
        case.objective(T + above[case.form_of_ratio], B, 1.0)
    elif case.form_of_ratio < 5:
        case.objective(T, B + below[case.form_of_ratio - 3], 1.0)
    else:
        scale = case.unit()
        case.goal = cp.Minimize([-(scale * B) / T, (0 - scale * B) / T][case.choice(2)])
        case.value = -scale
    case.options["homogenize"] = case.form_of_ratio < 5


def _restarted(case):
    case.constraints.clear()
    case.checks.clear()
    return case


def _searched(case):
    """‖u‖₁/‖u‖₂ is at least 1, and some point of an axis is feasible."""
    rng, n = case.rng, case.n
    best = np.eye(n)[0] * rng.uniform(0.5, 2)
    a = rng.uniform(0.5, 2, n)
    case.equal(a, a @ best)
    case.ball(best + rng.uniform(-0.2, 0.2, n), 1.0)
    a = rng.standard_normal(n)
    case.at_least(a, a @ best - 0.5)
    case.huge_caps()
    case.objective(cp.norm1(case.u), cp.norm2(case.u), 1.0)


def _infeasible(case):
    rng, n = case.rng, case.n
    a, centre, gap = rng.standard_normal(n), rng.uniform(0.5, 2, n), 10 ** rng.uniform(-3, 0)
    way = rng.integers(4)
    if way == 0:
        case.at_least(a, 1.0)
        case.at_least(-a, gap - 1)
    elif way == 1:
        case.ball(centre, 1.0)
        case.at_least(a, a @ centre + (1 + gap) * np.linalg.norm(a))
    elif way == 2:
        case.ball(centre, 1.0)
        case.ball(centre + (2 + gap) * a / np.linalg.norm(a), 1.0)
    else:
        case.nonneg(np.arange(n), tiny_floor=True)
        case.equal(centre, 1.0)
        case.at_least(centre * np.append(1, rng.uniform(0, 1, n - 1)), 1 + gap)
    case.huge_caps()
    case.objective(_numerator(case, centre)[0], case.form(centre), 1.0)
    case.value = np.inf if isinstance(case.goal, cp.Minimize) else -np.inf


def _unbounded(case):
    """The denominator is 0 at a feasible point."""
    rng, n = case.rng, case.n
    best = rng.uniform(0.5, 2, n)
    M = rng.standard_normal((rng.integers(1, n + 2), n - 1)) @ np.linalg.svd(best[None, :])[2][1:]
    a = rng.uniform(0.5, 2, n)
    case.equal(a, a @ best)
    case.nonneg(np.arange(n), tiny_floor=True)
    if rng.random() < 0.5:
        case.ball(best + rng.uniform(-0.2, 0.2, n), 1.0)
    case.huge_caps()
    T = cp.norm(M / case.units @ case.x, (1, 2, np.inf)[rng.integers(3)])
    B = case.form(rng.uniform(0.5, 2, n)) if rng.random() < 0.7 else cp.norm2(case.u)
    case.objective(T, B, 0.0, maximise=True)


def _unattained(case):
    """The one best direction d keeps a·u where it is, but a·u must be 1 or more."""
    rng, n = case.rng, case.n
    d, a, M = rng.uniform(0.5, 2, n), rng.standard_normal(n), rng.standard_normal((n + 2, n))
    a -= (a @ d) / (d @ d) * d
    a /= np.linalg.norm(a)
    M[:n] = np.eye(n) + M[:n] / 10
    image = M @ d
    T, slope = cp.norm2(M / case.units @ case.x), image @ M / np.linalg.norm(image)
    slope -= a * rng.choice([0, rng.uniform(0.1, 1)])  # flat at d, or pressed against the plane
    (case.equal if rng.random() < 0.5 else case.at_least)(a, 1.0)
    if rng.random() < 0.5:
        case.nonneg(np.arange(n), tiny_floor=True)
    case.objective(T, case.form(slope), 1.0)


def planted(seed, wild=True):
    """The statuses that are right, and the case. Without `wild` it is typed as it was planted."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    case = Planted(rng, int(rng.integers(2, 7)), wild)
    globals()[f"_{kind}"](case)
    return ("optimal", "critical") if kind == "searched" else (kind,), case


def planted_wider(seed, wild=True):
    """A case whose ratio is not homogeneous, or is negative. Its status is "optimal"."""
    rng = np.random.default_rng(seed)
    case = Planted(rng, int(rng.integers(2, 7)), wild, form_of_ratio=seed % 6)
    _optimal(case)
    return ("optimal",), case
