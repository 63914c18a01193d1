"""From estimates on decorrelated rows, back to the rows as they were given.

A method sees whitened rows, and takes their correlation R as known. Its σ̂² needs only new units.
Whitening changes the variance of the signal, so τ̂² has to be taken back. Both become less
certain, because R was estimated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from hdvar._support.numerics import Array
from hdvar.inference.estimate import Estimate
from hdvar.inference.intervals import Interval, all_four, invert_wald_test, variance_bound
from hdvar.inference.robust import PlugInCov
from hdvar.inference.signal import SignalTest, r2_lower_bound
from hdvar.inference.variance_components import share_interval
from hdvar.solvers.statistics import CrossValidation, Spectrum

FEW = 10  # groups or degrees of freedom, as set by the study `dependent_rows`


@dataclass(frozen=True, kw_only=True)
class DependentCov(PlugInCov):
    """Its intervals for τ² and r2 are those of ν independent rows.

    That for σ² joins two by adding their half-widths in quadrature, which is the method of
    variance estimates recovery. One is at the fitted R. The other is a χ² interval for what
    estimating R adds, which is skewed, as it rests on few groups or few stretches of time.
    """

    is_adjusted = True

    robust: bool
    df: float  # ν
    corr_variance: float  # what estimating R adds to Var σ̂²
    corr_df: float
    pvalue: float  # of no signal, with R estimated again
    signal_scale: float  # takes an even signal's variance from the whitened rows to the given ones

    @property
    def is_robust(self) -> bool:  # type: ignore[override]
        return self.robust

    def bounded(self, fit: Estimate, n: int, alpha: float, spectrum: Spectrum | None) -> Array:
        if not fit.sigma2 + fit.tau2 > 0:
            # Only a wild estimate by moments can do that, and it then has no r2 to start from.
            fit = replace(fit, tau2=1 - fit.sigma2)
        share = self.df / n
        fewer = PlugInCov(
            self.matrix,
            bound=self.bound,
            bound_df=self.bound_df,
            noise_cumulant=self.noise_cumulant * share,
            total_cumulant=self.total_cumulant * share,
            leverage_variance=self.leverage_variance,
        )
        ends = fewer.bounded(fit, max(round(self.df), 1), alpha, None)
        ends[0] = low, high = self._noise_interval(fit, n, alpha)
        # With few groups, ν does not show how far σ² may be off. r2 must leave room for all of it.
        total = fit.sigma2 + fit.tau2
        signal = max(fit.tau2, 0.0)
        least, most = min(ends[3, 0], signal / (signal + high)), max(ends[3, 1], 1 - low / total)
        if self.pvalue > alpha / 2:
            least = ends[1, 0] = 0.0
        elif spectrum is not None:
            # The test's own bound keeps a clear signal off 0. It is scaled as an even signal is.
            floor = min(
                r2_lower_bound(spectrum, alpha / 2) * self.signal_scale, signal / 2 or np.inf
            )
            ends[1, 0] = max(min(ends[1, 0], signal), floor)
            least = max(least, min(floor / (floor + high), most))
        return all_four(ends[0], (ends[1, 0], ends[1].max()), (1 - most, 1 - least))

    def _noise_interval(self, fit: Estimate, n: int, alpha: float) -> Interval:
        """The lower half-widths are joined on the log scale, which keeps the end above 0."""
        given = replace(self, matrix=self.matrix - np.diag([self.corr_variance, 0.0]))
        at_corr = replace(fit, cov=given)
        top = variance_bound(self.bound, self.bound_df, alpha)
        low, high = invert_wald_test(
            fit.sigma2, lambda value: given._noise_variance(at_corr, n, value), alpha, top
        )
        centre = min(max(fit.sigma2, low), high)
        size = (self.corr_variance * self.corr_df / 2) ** 0.5
        below, above = size * (_shortest_chi2(self.corr_df, alpha) - 1)
        if low > 0:
            lower = np.log(centre / low), np.log(centre / max(centre + below, 1e-3 * centre))
            low = centre * np.exp(-np.hypot(*lower))
        high = centre + np.hypot(high - centre, above)
        # An estimate above the bound is too large, so the interval is taken about the bound.
        shrinkage = min(self.bound / max(centre, 1e-300), 1.0)
        return low * shrinkage, min(max(high * shrinkage, centre), top)


def _shortest_chi2(df: float, alpha: float) -> Array:
    """The ends df/χ² of the shortest interval for a variance that was estimated as 1."""

    def ends(tail: float) -> Array:
        return df / special.chdtri(df, [tail, 1 - alpha + tail])

    options = {"xatol": alpha * 1e-8}
    shortest = optimize.minimize_scalar(
        lambda tail: np.ptp(ends(tail)), bounds=(0, alpha / 2), method="bounded", options=options
    )
    return ends(shortest.x)


class BackTransform:
    """Takes results back to the data as they were given. This base class is the identity."""

    def restored(self, estimate: Estimate, by_kernel: bool) -> Estimate:
        """The estimate for the given rows. `by_kernel` is whether τ² is the factor of a kernel."""
        return estimate

    def restored_cv(self, cv: CrossValidation) -> CrossValidation:
        """The cross-validation in the units of the outcome and predictors as they were given."""
        return cv

    def restored_test(self, test: SignalTest) -> SignalTest:
        """The test with a p-value that allows for what was estimated of the noise."""
        return test

    def factors_for(self, chosen: Array) -> tuple[float, float]:
        """The scale of what some components add, and how estimating R inflates its variance."""
        return 1.0, 1.0

    @property
    def effective_rows(self) -> float:
        """ν, or infinity if the rows count in full."""
        return np.inf

    @property
    def coefficient_df(self) -> float:
        """The most degrees of freedom that estimating R leaves the error of a coefficient."""
        return np.inf

    def added_variance(self) -> float:
        """What estimating R adds to Var σ̂² at REML's fit, in the units of the whitened rows."""
        return 0.0

    def noise_bound(self) -> float | None:
        """The most that σ² can be in those units, unless that is just the cross-validated error."""
        return None


@dataclass(frozen=True)
class FittedCorr:
    """What REML found of R. θ is its (σ², τ₁², τ₂², ...), in units of T₁."""

    groups: int | None  # their number
    absorbed: bool  # whether the covariates fit each group's mean, so that g is held at 0
    group: float  # g
    group_error: float
    lag_one: float | None  # aφ, the correlation of neighbours beyond what their group shares
    lag_one_error: float
    decay: float  # φ
    period: int | None  # of the cycle, if one was found
    seasonal: float  # b
    at_limit: bool  # whether φ is as large as it may be
    sigma2: float
    covariance: Array  # of θ̂
    conditional: Array  # the same, if R were known
    noise_share: float  # c = tr(PR)/n, the share of σ² that shows in T₁
    df: float  # ν = (tr PR)²/tr((PR)²)
    total_df: float  # the same, for the R that fits the outcome with no signal
    pvalue: float  # of the likelihood ratio test of no signal

    @property
    def group_df(self) -> float:
        """What g rests on. It is infinite if g was not estimated."""
        return self.groups - 1 if self.groups and not self.absorbed else np.inf

    @property
    def coefficient_df(self) -> float:
        """What a coefficient's variance rests on: ν, or the groups less two means."""
        return max(min(self.df, self.group_df - 1), 1.0)

    @property
    def share_left_out(self) -> float:
        """The share of σ² that shows in left-out errors. Blocks of time share the rest."""
        return 1.0 if self.groups and not self.absorbed else self.noise_share

    def intervals(self, alpha: float) -> dict[str, list[float]]:
        """The estimate and its ends, for groups and time. That of time is Wald's for artanh."""
        by_kind = {}
        if self.groups:
            ends = share_interval(self.group, self.group_error, self.group_df, alpha)
            by_kind["groups"] = [np.nan] * 3 if self.absorbed else [self.group, *ends.clip(0, 1)]
        if (value := self.lag_one) is not None:
            margins = (
                special.ndtri([alpha / 2, 1 - alpha / 2]) * self.lag_one_error / (1 - value**2)
            )
            low, high = np.tanh(np.arctanh(value) + margins)
            by_kind["time"] = [value, max(low, 0.0), 1.0 if self.at_limit else high]
        return by_kind


@dataclass(frozen=True)
class FromDecorrelated(BackTransform):
    """Takes results back from rows that were whitened by a fitted R."""

    corr: FittedCorr
    n: int
    scale: float  # the whitened outcome's T₁, over that of the outcome as it was given
    kernel_scales: Array  # tr Kₖ/tr(WKₖWᵀ), for each component
    kurtosis: float  # of the outcome as it was given
    bound: float  # the cross-validated error, over T₁
    bound_df: float

    def restored_cv(self, cv: CrossValidation) -> CrossValidation:
        return replace(
            cv,
            penalty=cv.penalty * float(np.mean(1 / self.kernel_scales)),
            error=cv.error * self.scale,
            fourth_moment=cv.fourth_moment * self.scale**2,
        )

    def restored_test(self, test: SignalTest) -> SignalTest:
        """Either test takes R as known. So the one that estimates R again must reject as well."""
        return replace(test, pvalue=max(test.pvalue, self.corr.pvalue))

    def factors_for(self, chosen: Array) -> tuple[float, float]:
        part = np.append(0.0, chosen)
        corr = self.corr
        inflation = part @ corr.covariance @ part / (part @ corr.conditional @ part)
        return self.scale * float(self.kernel_scales[chosen].mean()), float(max(inflation, 1.0))

    @property
    def effective_rows(self) -> float:
        return self.corr.df

    @property
    def coefficient_df(self) -> float:
        return self.corr.coefficient_df

    @property
    def _scales(self) -> Array:
        """What takes θ from the whitened rows to the given ones."""
        return self.scale * np.append(1.0, self.kernel_scales)

    def added_variance(self) -> float:
        return float(self._added(self.corr.sigma2)[0, 0]) / self.scale**2

    def noise_bound(self) -> float:
        return self.bound / self.scale

    def restored(self, estimate: Estimate, by_kernel: bool) -> Estimate:
        """A kernel's factor is scaled as the kernel was. Otherwise τ̂² = T₁ - cσ̂²."""
        corr = self.corr
        sigma2 = estimate.sigma2 * self.scale
        robust = estimate.cov.is_robust
        given, cumulant, leverage = self._at_fitted_corr(estimate)
        # A σ̂² near 0, or beyond what the outcome allows, says little of how much R matters.
        level = min(max(sigma2, given[0, 0] ** 0.5), max(1 / corr.noise_share, corr.sigma2))
        added = self._added(level)
        components = estimate.components
        tau2 = estimate.tau2 * self.scale
        kernel_scale = float(self.kernel_scales.mean())
        if components:
            scales = self._scales
            covariance = components.covariance * np.outer(scales, scales) + added
            kernel_scale = np.average(
                self.kernel_scales, weights=abs(components.variances[1:]) + 1e-12
            )
            components = replace(
                components,
                variances=components.variances * scales,
                covariance=covariance,
                likelihood=components.likelihood and components.likelihood.rescaled(scales),
            )

        if by_kernel:
            tau2 = components.variances[1:].sum() if components else tau2 * kernel_scale
            summing = np.array([np.arange(len(added)) == 0, np.arange(len(added)) > 0])
            matrix = given * np.outer([1, kernel_scale], [1, kernel_scale])
            matrix += summing @ added @ summing.T
        else:
            tau2 = 1 - sigma2 * (corr.noise_share if sigma2 > 0 else 1.0)
            matrix = self._by_subtraction(sigma2, given[0, 0] + added[0, 0], cumulant, robust)
        if components and len(components.names) == 1:
            components = replace(components, variances=np.array([sigma2, tau2]), covariance=matrix)

        corr_df = max(2 * level**2 / max(added[0, 0], 2 * level**2 / self.n, 1e-300), 1.0)
        cov = DependentCov(
            matrix,
            bound=self.bound,
            bound_df=self.bound_df,
            noise_cumulant=cumulant,
            total_cumulant=max(self.kurtosis, 0.0) if robust else 0.0,
            leverage_variance=leverage,
            robust=robust,
            df=corr.df,
            corr_variance=added[0, 0],
            corr_df=min(corr_df, corr.group_df),
            pvalue=corr.pvalue,
            signal_scale=self.scale * float(self.kernel_scales.min()),
        )
        return replace(
            estimate,
            sigma2=sigma2,
            tau2=float(tau2),
            cov=cov,
            robust_cov=estimate.robust_cov
            and self.restored(estimate.with_robust_errors(), by_kernel).cov,
            components=components,
            weights=None,
            likelihood=estimate.likelihood and estimate.likelihood.rescaled(self._scales),
        )

    def _at_fitted_corr(self, estimate: Estimate) -> tuple[Array, float, float]:
        """The method's covariance in the new units, with its κ₄ and its term for unequal noise.

        Those two count for the share ν/n only. An outlier among the whitened rows lowers the
        fitted correlation as it raises their variance, and the two partly cancel in σ̂².
        """
        cov = estimate.cov
        units = self.scale**2
        share = self.corr.df / self.n
        if not isinstance(cov, PlugInCov):
            return cov.matrix * units, 0.0, 0.0
        cumulant = cov.noise_cumulant * units
        leverage = cov.leverage_variance * units
        terms = np.diag([cumulant / self.n, 0.0]) + leverage * np.array([[1, -1], [-1, 1]])
        return cov.matrix * units - (1 - share) * terms, cumulant * share, leverage * share

    def _added(self, sigma2: float) -> Array:
        """What estimating R adds to the covariance of θ̂, taken at this σ² and not at REML's.

        For σ̂² that is at least 2σ⁴(1/ν - 1/n), as it would be if the noise itself were seen.
        """
        corr = self.corr
        added = corr.covariance - corr.conditional
        factors = np.ones(len(corr.covariance))
        factors[0] = sigma2 / max(corr.sigma2, abs(added[0, 0]) ** 0.5, 1e-300)
        added *= np.outer(factors, factors)
        added[0, 0] = max(added[0, 0], 2 * sigma2**2 * (1 / corr.df - 1 / self.n), 0.0)
        return added

    def _by_subtraction(
        self, sigma2: float, variance: float, cumulant: float, robust: bool
    ) -> Array:
        """The covariance of σ̂² and T₁ - cσ̂², from Var σ̂².

        The part 2σ⁴/ν + κ₄/n of that is the noise's own, and moves T₁ along with σ̂². The rest is
        an error in dividing T₁, whose variance is 2/ν₀ for the outcome's degrees of freedom ν₀.
        """
        corr = self.corr
        share = self.corr.noise_share
        own = 2 * np.clip(sigma2, 0, 1 / share) ** 2 / corr.df + cumulant / self.n
        total = 2 / corr.total_df + (max(self.kurtosis, cumulant) / self.n if robust else 0.0)
        rest = max(variance - own, 0.0)
        signal = share**2 * rest + max(total - share**2 * own, 0.0)
        return np.array([[variance, -share * rest], [-share * rest, signal]])
