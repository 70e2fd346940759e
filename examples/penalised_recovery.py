"""From noisy data, (λ‖x‖₁ + ½‖Ax − b‖²) / ‖x‖₂ in a box recovers more than the lasso does."""

import cvxpy as cp
import numpy as np

import fracopt

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 160)) / np.sqrt(40)
truth = np.zeros(160)
truth[rng.choice(160, 12, replace=False)] = rng.choice([-1, 1], 12) * np.logspace(-1, 0, 12)
b = A @ truth + 0.001 * rng.standard_normal(40)

x = cp.Variable(160)
penalised, box = 0.001 * cp.norm1(x) + cp.sum_squares(A @ x - b) / 2, [x >= -1, x <= 1]
cp.Problem(cp.Minimize(penalised), box).solve(solver="CLARABEL")
lasso = x.value
result = fracopt.minimize(penalised, cp.norm2(x), box, homogenize=True)

for name, found in (("lasso", lasso), ("ratio", result.x)):
    print(f"{name}: relative error {np.linalg.norm(found - truth) / np.linalg.norm(truth):.1e}")
