"""The other methods written a second time, on a `Reference`, in linear grades and with scipy."""

import numpy as np
from scipy.optimize import linprog, minimize

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Grades:
    """A `Reference`'s linear grades, and each method's optimum over them.

    The variables are each offer's share of its item, then whatever extra ones a method adds.
    """

    def __init__(self, reference):
        self.reference, self.size = reference, reference.demand @ reference.member
        slope, offset = reference.affine()
        self.slope, self.offset = slope * self.size / 6, 0.5 + offset / 6
        self.weight = reference.weight[reference.live]
        self.floor = 0.5 + reference.floor[reference.live] / 6
        self.count, self.offers = self.slope.shape

    def of(self, x):
        """Return the plan's linear grade for each criterion that a plan can change."""
        return self.slope @ (x / self.size) + self.offset

    def best(self, gain, blocks, bounds, on_shares=None):
        """Return the greatest gain·extra, or None if there is no plan, and keep the plan in `self.plan`.

        Each block (matrix, constant, sign) says sign·grade ≥ matrix·extra + constant.
        """
        extra = len(gain)
        blocks = [*blocks, (np.zeros((self.count, extra)), self.floor, 1)]
        rows = np.vstack([np.hstack([-sign * self.slope, matrix]) for matrix, _, sign in blocks])
        limits = np.concatenate([sign * self.offset - constant for _, constant, sign in blocks])
        member, real = self.reference.member, np.isfinite(limits)
        solved = linprog(
            -np.concatenate([np.zeros(self.offers) if on_shares is None else on_shares, gain]),
            rows[real] if real.any() else None,
            limits[real] if real.any() else None,
            np.hstack([member, np.zeros((len(member), extra))]),
            np.ones(len(member)),
            [(0, most) for most in self.reference.capacity / self.size] + bounds,
            options=TIGHT,
        )
        assert solved.status in (0, 2), solved.message
        self.plan = solved.x[: self.offers] * self.size if solved.success else None
        return -solved.fun if solved.success else None

    def optimum(self, name, gamma=0.9, two_sided=False, targets=None):
        """Return the optimal objective of the method with this name."""
        k, w = self.count, self.weight
        eye, one = np.eye(k), np.ones((k, 1))
        if name == "max-min":
            return self.best([1], [(one, 0, 1)], [(None, 1)])
        if name == "weighted-max-min":
            return self.best([1], [(w[:, None], 0, 1)], [(None, 1 / w.max())])
        if name == "weighted-sum":
            return self.best(w, [(eye, 0, 1)], [(None, 1)] * k)
        if name == "fuzzy-and":  # in Werners' own form: λ + (1 − γ) · the mean surplus over λ
            blocks = [(np.hstack([one, eye]), 0, 1), (np.hstack([one, eye]), -1, 0)]
            return self.best([1, *[(1 - gamma) / k] * k], blocks, [(None, 1)] + [(0, None)] * k)
        if name == "weighted-goal":
            targets = np.ones(k) if targets is None else targets
            return -self.best(-w, [(-eye, targets, 1), *[(-eye, -targets, -1)] * two_sided], [(0, None)] * k)
        targets = w / w.max() if targets is None else targets
        low, high = -5, 2  # normalized-goal, by bisection on its definition
        for _ in range(30):
            reach = (low + high) / 2
            point = reach * targets if reach <= 1 else targets + (reach - 1) * (1 - targets)
            reached = self.best([1], [(one, point - 1e-11, 1)], [(None, 0)])
            low, high = (reach, high) if reached >= 0 else (low, reach)
        return low

    def room_to_improve(self, x):
        """Return the most that the plan's grades can gain in sum, with none losing."""
        return self.best(np.ones(self.count), [(np.eye(self.count), self.of(x) - 1e-11, 1)], [(0, None)] * self.count)

    def smooth_score(self, x):
        """Return the plan's weighted hyperbolic grade, which `hyperbolic-exact` maximises."""
        return 1 - self.weight @ (1 - np.tanh(np.minimum(6 * self.of(x) - 3, 3))) / 2

    def local_search(self, starts, seed):
        """Return the best smooth score that SLSQP reaches from random corners."""
        rng, member = np.random.default_rng(seed), self.reference.member.astype(float)
        limits = np.minimum(1, self.reference.capacity / self.size)
        best = -np.inf
        for _ in range(starts):
            self.best([], [], [], on_shares=rng.normal(size=self.offers))
            found = minimize(
                lambda shares: -self.smooth_score(shares * self.size),
                self.plan / self.size,
                method="SLSQP",
                bounds=[(0, most) for most in limits],
                constraints={"type": "eq", "fun": lambda shares: member @ shares - 1, "jac": lambda _: member},
                options={"ftol": 1e-10},
            )
            if np.allclose(member @ found.x, 1, rtol=0, atol=1e-9):
                best = max(best, -found.fun)
        return best
