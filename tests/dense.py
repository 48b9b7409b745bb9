"""Slow textbook formulas with n x n matrices. They share no code with the package."""

import numpy as np
import pandas as pd
from numpy.linalg import inv, matrix_rank, pinv, slogdet, solve
from scipy.optimize import brentq

from .surveys import COVARIATES


def criterion(X, y, V, restricted, profiled):
    """Minus twice the log-likelihood, less a constant."""
    W = inv(V)
    r = y - X @ solve(X.T @ W @ X, X.T @ W @ y)
    q = r @ W @ r
    df = len(y) - restricted * X.shape[1]
    value = slogdet(V)[1] + (df * np.log(q) if profiled else q)
    return value + restricted * slogdet(X.T @ W @ X)[1], q / df


def minimize(curve, low, high):
    """Search a grid, then solve for the zero of a central difference."""
    grid = np.linspace(low, high, 41)
    best = int(np.argmin([curve(t) for t in grid]))
    if best in (0, len(grid) - 1):
        return grid[best]
    slope = lambda t: curve(t + 1e-4) - curve(t - 1e-4)  # noqa: E731
    return brentq(slope, grid[best - 1], grid[best + 1], xtol=1e-10)


def two_variances(X, y, G, R, k, method, both_ends):
    """Fit Var(y) = su2 G + se2 R by a likelihood."""

    def curve(t):
        value = criterion(X, y, np.exp(t) * G + R, method != "ml", True)[0]
        if method == "adjusted_reml":
            gamma = np.mean(np.exp(t) / (np.exp(t) + k))
            value -= np.log(gamma) + both_ends * np.log(1 - gamma)
        return value

    ratio = np.exp(minimize(curve, -9, 5))
    se2 = criterion(X, y, ratio * G + R, method != "ml", True)[1]
    return ratio * se2, se2


def inverse_information(V, derivatives):
    parts = [solve(V, d) for d in derivatives]
    return inv([[np.trace(a @ b) / 2 for a in parts] for b in parts])


def residual_maker(X):
    return np.eye(len(X)) - X @ pinv(X, 1e-10)  # The default cut-off can miss a null direction.


class Data:
    """A survey as matrices. Sampled areas come first in `labels`."""

    def __init__(self, survey, calibrate=False):
        sample, population = survey.sample, survey.population.set_index("area")
        self.sampled = sorted(sample["area"].unique())
        self.labels = self.sampled + sorted(set(population.index) - set(self.sampled))
        self.D = len(self.sampled)
        self.X = np.column_stack([np.ones(len(sample)), sample[COVARIATES]])
        self.y, self.design = sample["y"].to_numpy(), sample["w"].to_numpy()
        self.Z = np.equal.outer(sample["area"].to_numpy(), np.array(self.sampled, object)) * 1.0
        self.N = population.loc[self.labels, "N"].to_numpy()
        self.Xbar = np.column_stack([np.ones(len(self.N)), population.loc[self.labels, COVARIATES]])
        self.w, self.calibrated = self.design.copy(), np.zeros(self.D, bool)
        for d in range(self.D if calibrate else 0):
            rows = self.Z[:, d] == 1
            X, w, total = self.X[rows], self.design[rows], self.N[d] * self.Xbar[d]
            new = w * (1 + X @ pinv(X.T @ (w[:, None] * X)) @ (total - w @ X))
            self.calibrated[d] = np.allclose(new @ X, total, rtol=1e-7) and (new > 0).all()
            self.w[rows] = new if self.calibrated[d] else w * self.N[d] / w.sum()
        self.S = (self.Z * self.w[:, None] / (self.w @ self.Z)).T
        self.xbar, self.ybar, self.c = self.S @ self.X, self.S @ self.y, (self.S**2).sum(axis=1)

    def direct_variance(self):
        result = []
        for d in range(self.D):
            rows = self.Z[:, d] == 1
            n, X, y, w = rows.sum(), self.X[rows], self.y[rows], self.w[rows]
            e = y - self.ybar[d]
            if self.calibrated[d]:
                root = np.sqrt(self.design[rows])
                e = y - X @ np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]
            result.append((1 - n / self.N[d]) * n * np.var(w * e, ddof=1) / w.sum() ** 2)
        return np.array(result)

    def table(self, x, beta, Phi, su2, se2, c, h, bias=0.0, finite=False):
        D, v = self.D, su2 + se2 * c
        gamma, N = su2 / v, self.N[:D] if finite else np.inf
        g = gamma + (1 - gamma) / (N * c)
        estimate = self.Xbar @ beta
        estimate[:D] += g * (self.ybar - x @ beta)
        a = self.Xbar.copy()
        a[:D] -= g[:, None] * x
        mse = np.diag(a @ Phi @ a.T) + su2 - bias + finite * se2 / self.N
        g1 = (1 - g) ** 2 * su2 + g**2 * se2 * c + (1 - 2 * g) * se2 / N
        g3 = (1 - 1 / (N * c)) ** 2 * c**2 * h / v**3
        mse[:D] = g1 + np.diag(a @ Phi @ a.T)[:D] + 2 * g3 - bias * (1 - gamma) ** 2
        return pd.DataFrame({"estimate": estimate, "mse": mse}, index=self.labels).sort_index()


def contrast(V, su2, se2):
    return np.array([se2, -su2]) @ V @ np.array([se2, -su2])


def unit_level(data, method, coef_level="unit", finite=False):
    X, y, Z, eye = data.X, data.y, data.Z, np.eye(len(data.y))
    if method == "moments":
        # Both estimates are quadratic forms, whose covariances are traces.
        M, both = residual_maker(X), np.hstack([X, Z])
        Ae = residual_maker(both) / (len(y) - matrix_rank(both))
        Au = (M - (len(y) - X.shape[1]) * Ae) / np.trace(Z.T @ M @ Z)
        su2, se2 = y @ Au @ y, y @ Ae @ y
        V = su2 * Z @ Z.T + se2 * eye
        cov = np.array([[2 * np.trace(a @ V @ b @ V) for a in (Au, Ae)] for b in (Au, Ae)])
    else:
        su2, se2 = two_variances(X, y, Z @ Z.T, eye, 1 / Z.sum(axis=0), method, False)
        V = su2 * Z @ Z.T + se2 * eye
        cov = inverse_information(V, [Z @ Z.T, eye])
    gamma = su2 / (su2 + se2 * data.c)
    if coef_level == "unit":
        z = data.w[:, None] * (X - Z @ (gamma[:, None] * data.xbar))
    else:
        z = data.S.T @ (gamma[:, None] * data.xbar)
    L = solve(z.T @ X, z.T)
    h = contrast(cov, su2, se2)
    return data.table(data.xbar, L @ y, L @ V @ L.T, su2, se2, data.c, h, finite=finite)


def pooled(data, x, method, finite=False):
    y, C, eye = data.ybar, np.diag(data.c), np.eye(data.D)
    if method == "moments":
        M = residual_maker(x)
        r, cross = M @ y, np.trace(M @ C)
        su2, se2 = solve(
            [[np.trace(M), cross], [cross, np.trace(M @ C @ M @ C)]], [r @ r, r @ C @ r]
        )
        if min(su2, se2) < 0:
            su2, se2 = (0, r @ r / cross) if su2 < 0 else (r @ r / np.trace(M), 0)
    else:
        su2, se2 = two_variances(x, y, eye, C, data.c, method, True)
    V = su2 * eye + se2 * C
    Q = inv(x.T @ solve(V, x))
    h = contrast(inverse_information(V, [eye, C]), su2, se2)
    return data.table(x, Q @ x.T @ solve(V, y), Q, su2, se2, data.c, h, finite=finite)


def fay_herriot(data, psi, method):
    x, y, D = data.Xbar[: data.D], data.ybar, data.D

    def curve(t):
        penalty = np.log(np.mean(np.exp(t) / (np.exp(t) + psi))) if method == "adjusted_reml" else 0
        return criterion(x, y, np.diag(np.exp(t) + psi), method != "ml", False)[0] - penalty

    if method == "moments":
        su2 = brentq(lambda s: criterion(x, y, np.diag(s + psi), True, False)[1] - 1, 0, 99)
    else:
        su2 = np.exp(minimize(curve, -9, 5))
    v = su2 + psi
    Q = inv(x.T @ (x / v[:, None]))
    h, bias = 2 / np.sum(v**-2), 0.0
    if method == "ml":
        bias = -np.trace(Q @ x.T @ (x / v[:, None] ** 2)) / np.sum(v**-2)
    if method == "moments":
        h = 2 * D / np.sum(1 / v) ** 2
        bias = 2 * (D * np.sum(v**-2) - np.sum(1 / v) ** 2) / np.sum(1 / v) ** 3
    return data.table(x, Q @ x.T @ (y / v), Q, su2, 1.0, psi, h, bias)
