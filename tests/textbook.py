"""Plain, slow versions of the formulas, sharing no code with the package."""

import numpy as np
from scipy import linalg


def adjusted(y, x, covariates=None, standardize=True):
    """y and X in an orthonormal basis of what the intercept and covariates leave."""
    if standardize:
        x = x / x.std(axis=0, ddof=1)
    fixed = np.ones((len(y), 1))
    if covariates is not None:
        fixed = np.column_stack([fixed, covariates])
    basis = linalg.null_space(fixed.T)
    return basis.T @ y, basis.T @ x


def identity(y, x):
    n, d = x.shape
    length, cross = y @ y, np.sum((x.T @ y) ** 2)
    return np.array([(d + n + 1) * length - cross, cross - d * length]) / (n * (n + 1))


def unknown(y, x):
    n, d = x.shape
    s = x.T @ x / n
    m1 = np.trace(s) / d
    m2 = n / (d * (n + 1)) * np.trace(s @ s) - np.trace(s) ** 2 / (d * (n + 1))
    length, cross = y @ y, np.sum((x.T @ y) ** 2)
    sigma2 = (1 + d * m1**2 / ((n + 1) * m2)) * length / n - m1 / (n * (n + 1) * m2) * cross
    tau2 = (-d * m1**2 * length + m1 * cross) / (n * (n + 1) * m2)
    return np.array([sigma2, tau2])


def unknown_errors(x, s, t):
    """The three ψ̃ of Proposition 2, over √n."""
    n, d = x.shape
    w1, w2, w3 = (np.trace(np.linalg.matrix_power(x.T @ x, k)) for k in (1, 2, 3))
    m1 = w1 / (n * d)
    m2 = (w2 - w1**2 / n) / ((n - 1) * (n + 2) * d)
    m3 = n * (w3 - 3 * w2 * w1 / n + 2 * w1**3 / n**2) / ((n - 1) * (n - 2) * (n + 2) * (n + 4) * d)
    r, q, total = d * m1**2 / (n * m2), max(m1 * m3 / m2**2, 1), s + t
    psi = [
        (r + q - 1) * total**2 + (2 - q) * s**2 + q * t**2,
        (r + q) * total**2 - q * s**2 + (2 + q) * t**2,
        ((r + q) * total**4 - q * s**2 * total**2 - (1 - q) * t**2 * total**2) / s**4,
    ]
    return np.sqrt(2 * np.array(psi) / n)


def lemma_a1(n, d, s, t):
    """The covariance of (σ̂², τ̂²), by way of that of (T₁, T₂)."""
    p = d / n
    first = (s + t) ** 2
    second = (
        (p**2 + p + 2 * d / n**2) * s**2
        + (2 * p**2 + 6 * p + 2 + 10 * d / n**2 + 10 / n + 12 / n**2) * s * t
        + (p**2 + 5 * p + 4 + 8 * d / n**2 + 15 / n + 15 / n**2) * t**2
    )
    both = p * s**2 + (2 * p + 2 + 3 / n) * s * t + (p + 2 + 3 / n) * t**2
    a = np.array([[d + n + 1, -n], [-d, n]]) / (n + 1)
    return 2 / n * a @ np.array([[first, both], [both, second]]) @ a.T


def spectrum(y, x):
    """The eigenvalues over their mean, and z²."""
    values, vectors = np.linalg.eigh(x @ x.T)
    return np.maximum(values, 0) / values.mean(), (vectors.T @ y) ** 2


def deviance(y, x, sigma2, tau2):
    kinship = x @ x.T
    covariance = sigma2 * np.eye(len(y)) + tau2 * kinship / np.diag(kinship).mean()
    return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)


def whitened(y, x, covariates, weights):
    """As `adjusted`, once the rows are multiplied by the roots of their weights."""
    root = np.sqrt(weights)[:, None]
    basis = linalg.null_space((root * np.column_stack([np.ones(len(y)), covariates])).T)
    return basis.T @ (root[:, 0] * y), basis.T @ (root * standardized(x, weights))


def standardized(x, weights):
    """By weighted moments."""
    centred = x - np.average(x, 0, weights)
    return centred / np.sqrt(np.average(centred**2, 0, weights) * len(x) / (len(x) - 1))


def kernels(blocks):
    """The identity, and then each block's XXᵀ with mean eigenvalue 1."""
    n = len(blocks[0])
    return np.array([np.eye(n), *(x @ x.T * n / np.sum(x**2) for x in blocks)])


def moments_by_kernel(y, kernels):
    return np.linalg.solve(np.einsum("kij,lij->kl", kernels, kernels), kernels @ y @ y)


def reml_by_kernel(y, kernels):
    """By Fisher scoring, for a maximum that is not on the boundary."""
    theta = np.full(len(kernels), y @ y / len(y) / len(kernels))
    for _ in range(500):
        inverse = np.linalg.inv(np.tensordot(theta, kernels, 1))
        scores, u = inverse @ kernels, inverse @ y
        found = np.linalg.solve(np.einsum("kij,lji->kl", scores, scores), kernels @ u @ u)
        if np.allclose(found, theta, 1e-9, 0):
            return found
        theta = (theta + found) / 2
    raise AssertionError("Fisher scoring did not converge")


def noise_corr(
    groups, time, group=0, serial=0, decay=0.5, seasonal=0, seasonal_decay=0.5, period=1
):
    """R, for times whose median step is 1."""
    rows = len(time if groups is None else groups)
    lags = np.zeros((rows, rows)) if time is None else np.abs(np.subtract.outer(time, time))
    cycle = (lags % period == 0) * seasonal_decay ** (lags / period)
    matrix = group + (1 - group) * (serial * decay**lags + seasonal * cycle)
    if groups is not None:
        matrix *= np.equal.outer(groups, groups)
    np.fill_diagonal(matrix, 1)
    return matrix


def fitted_noise_corr(results, groups, time):
    """R at a fit's estimates. Only the summary shows the decay, and with few digits."""
    found = results._fit.back_transform.corr
    return noise_corr(groups, time, found.group, (found.lag_one or 0) / found.decay, found.decay)


def deviance_by_kernel(y, kernels, theta):
    covariance = np.tensordot(theta, kernels, 1)
    return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)


def generalized_least_squares(y, fixed, covariance):
    """The coefficients, their standard errors, and V⁻¹ times the residuals."""
    solved = np.linalg.solve(covariance, fixed)
    inverse = np.linalg.inv(fixed.T @ solved)
    coefficients = inverse @ solved.T @ y
    residuals = np.linalg.solve(covariance, y - fixed @ coefficients)
    return coefficients, np.sqrt(np.diag(inverse)), residuals


def kriging(y, fixed, covariance, cross, own, new_fixed):
    """The BLUP of new rows' means, and its error's variance.

    `cross` is their signal's covariance with the old rows, and `own` its variance.
    """
    coefficients, _, residuals = generalized_least_squares(y, fixed, covariance)
    weights = np.linalg.solve(covariance, cross.T).T
    rest = new_fixed - weights @ fixed
    inverse = np.linalg.inv(fixed.T @ np.linalg.solve(covariance, fixed))
    variances = own - np.sum(weights * cross, axis=1) + np.sum(rest @ inverse * rest, axis=1)
    return new_fixed @ coefficients + cross @ residuals, variances


def adaptive(y, x, errors, precisions):
    """σ², by a fine grid of the tilt and the share h. The errors are ridge's, by leave-one-out."""
    rows = len(y)
    y, x = adjusted(y, x)
    ell, squares = spectrum(y, x)
    n, total = len(y), y @ y / len(y)
    median = np.median(ell[ell > 1e-9])
    shares = 1 / (1 + np.exp(-np.linspace(-7, 16, 300)))
    logs, noises, priors = [], [], []
    for tilt in np.linspace(-2, 3.9, 120):
        g = ell * (ell + median) ** tilt
        v = 1 - shares[:, None] + np.outer(shares, g / g.mean())
        scale = np.mean(squares / v, axis=1)
        logs.append(-(np.log(v).sum(axis=1) + n * np.log(scale / total)) / 2)
        noises.append(scale * (1 - shares))
        priors.append(shares * (1 - shares) / (1 + (tilt / 0.35) ** 2))
    top, cv = np.max(logs), np.mean(errors**2)
    weights = np.array(priors) / np.sum(priors) * np.exp(np.array(logs) - top)
    evidence = np.clip(n / 2 * np.log(total * rows / n / cv), -4, 4)
    none = 1 / (1 + np.exp(min(top + evidence, 500)) * weights.sum() / 2)
    mean = min(np.average(noises, weights=weights), total)
    excess = max(1 - np.average(errors**2, weights=precisions) / cv, 0)
    mean *= (1 + excess / 2) / (1 + 8 * (1 - mean / total) / n)
    return min(none * total + (1 - none) * mean, cv, total)


def leave_one_out(y, x, alpha):
    """The errors of ridge regression on standardized columns, and their precisions."""
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    hat = 1 / len(y) + x @ np.linalg.solve(x.T @ x + alpha * np.eye(x.shape[1]), x.T)
    return (y - hat @ y) / (1 - np.diag(hat)), 1 - np.diag(hat)


def ridge_path(y, x):
    """σ² = Σcg(α), for the c with the least variance plus squared bias, by Lagrange's equations."""
    (n, d), (ell, squares) = x.shape, spectrum(y, x)
    ell[ell < 1e-9] = 0
    median, rank = np.median(ell[ell > 0]), np.count_nonzero(ell)
    inverses = 1 / (ell + np.geomspace(median / 100, 30 * ell.max(), 16)[:, None])
    kappa = 1 / inverses.mean(axis=1, keepdims=True)
    statistics = kappa * inverses / n

    excess = max(d * n * ell.var() / ((n - 1) * (n + 2)) - 1, 0)
    least = max(median * rank / (2 * d), n / d * (1 - 1.5 * np.sqrt(excess + 2 / n)))
    places = np.geomspace(least, ell.max(), 40)
    importance = np.clip(places / (n / d * np.sqrt(1 + excess)), 0.02, 1)
    biases = kappa / (kappa + places)

    sigma2, tau2 = reml_by_kernel(y, kernels([x])) / np.mean(y**2)
    cost = 2 * statistics * (sigma2 + tau2 * ell) ** 2 @ statistics.T
    cost += 9 / 4 * biases * importance @ biases.T / 40 + 1e-12 / n * np.eye(16)
    sums = statistics @ np.column_stack([np.ones(n), ell])
    equations = np.block([[cost, sums], [sums.T, np.zeros((2, 2))]])
    return np.linalg.solve(equations, np.eye(18)[16])[:16] @ statistics @ squares
