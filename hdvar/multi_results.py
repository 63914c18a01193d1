"""The results for several outcomes.

Saved files name this module and class, so neither may move.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory, progress_bars, validation
from hdvar._support.messages import counted
from hdvar.fitting import pairs as pairing
from hdvar.fitting.on_demand import FEW_OUTCOMES
from hdvar.fitting.request import Call
from hdvar.fitting.store import Fit
from hdvar.inference.correlation import Correlation
from hdvar.inference.parameters import NAMES, parameter_values
from hdvar.prediction.new_tables import open_new_rows
from hdvar.prediction.predictor import predict
from hdvar.prediction.regression import NO_ROWS, Regression, new_rows
from hdvar.report import many
from hdvar.report.rendering import Summary
from hdvar.results import HighDimOLSResults
from hdvar.saving import keeping, saved_many
from hdvar.saving.saveable import Saveable

_MOST_PAIRS_UNASKED = 100_000
# Coefficients that are saved unasked. What is learnt of a column takes as much room as several.
_MOST_COEFFICIENTS = 2**25
_COEFFICIENTS_PER_COLUMN = 8
_DEFAULT_ALPHA = 0.05


class HighDimMultiOLSResults(Saveable, Mapping[str, HighDimOLSResults]):
    """What :meth:`HighDimMultiOLS.fit` returns: a mapping from names to ordinary results.

    An outcome that could not be fitted is not among the keys, but has a row in the tables.
    """

    model: Any
    _names: list[str]
    _results: dict[str, HighDimOLSResults]
    _reasons: dict[str, str]
    _call: Call  # of the fit, while there is a model
    _progress: bool | None = None
    _correlations: saved_many.ByPair

    @classmethod
    def _of(
        cls,
        model: Any,
        results: dict[str, HighDimOLSResults],
        reasons: dict[str, str],
        call: Call,
        progress: bool | None,
    ) -> "HighDimMultiOLSResults":
        many = cls()
        many.model = model
        many._names = model.endog_names
        many._results = results
        many._reasons = reasons
        many._call = call
        many._progress = progress
        many._correlations = {}
        return many

    def __getitem__(self, name: Any) -> HighDimOLSResults:
        if str(name) in self._results:
            return self._results[str(name)]
        if str(name) in self._reasons:
            raise KeyError(f"{name!r} was not fitted. {self._reasons[str(name)]}")
        raise KeyError(
            f"{name!r} is not an outcome.{validation.suggestion(name, self._names[:1000])}"
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _fits(self) -> dict[str, Fit]:
        return {name: each._fit for name, each in self._results.items()}

    @property
    def method(self) -> str:
        """The method's name, or ``"auto"`` if the outcomes have different ones."""
        first, *others = {each.method for each in self._results.values()}
        return "auto" if others else first

    @property
    def params(self) -> pd.DataFrame:
        """The four estimates, with a column for each outcome. One that was not fitted is NaN."""
        values = {
            name: parameter_values(fit.estimate, fit.description.variance)
            for name, fit in self._fits.items()
        }
        return pd.DataFrame(values, NAMES).reindex(columns=self._names)

    @property
    def sigma2(self) -> pd.Series:
        """Each outcome's residual variance."""
        return self.params.loc["sigma2"]

    @property
    def tau2(self) -> pd.Series:
        """Each outcome's signal strength."""
        return self.params.loc["tau2"]

    @property
    def r2(self) -> pd.Series:
        """Each outcome's share explained."""
        return self.params.loc["r2"]

    @property
    def components(self) -> pd.DataFrame | None:
        """Each outcome's :attr:`HighDimOLSResults.components`, or None without any.

        It is indexed by outcome and component. Where the predictors are markers, their ``share`` is
        the heritability, which ``r2`` is not if the model has a random intercept too.
        """
        tables = {name: each.components for name, each in self._results.items()}
        if any(table is None for table in tables.values()):
            return None
        return pd.concat(tables, names=["outcome"])

    @property
    def resid(self) -> pd.DataFrame:
        """Each outcome less its fitted values, in a column that is NaN in the rows it lacks."""
        return self._by_row(Regression.resid)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """One row for each outcome.

        The columns are ``n``; each parameter with its ``_se``, ``_lower`` and ``_upper``; the
        test of signal's ``pvalue`` and its false discovery rate ``fdr``; and ``checks``, with
        the ``reason`` for a failure or for no fit; and the ``method``. The test is one of the
        spectral checks, and is NaN without them.
        The arguments are those of :meth:`HighDimOLSResults.conf_int`.
        """
        return many.frame(self._names, self._fits, self._reasons, alpha, method)

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """A table of the outcomes, or of the 20 largest shares if there are over 40."""
        return many.summary(self.summary_frame(alpha, method), self._fits, alpha, method)

    def plot(self, ax: Any = None, *, alpha: float = 0.05, method: str | None = None) -> Any:
        """Plot each r2 with its interval, marking failed checks, and return the figure."""
        kind = many.kinds(self._fits, method)
        return many.plot(self.summary_frame(alpha, method), self.method, alpha, kind, ax)

    def predict(
        self, exog: Any = None, *, covariates: Any = None, predictors: Any = None
    ) -> pd.DataFrame:
        """A column for each outcome, in one pass over the new rows.

        The arguments are those of :meth:`HighDimOLSResults.predict`. With none, it gives the fitted
        values, which are NaN in the rows that an outcome lacks. An outcome that was not fitted is
        NaN throughout.
        """
        given = new_rows({"exog": exog, "covariates": covariates, "predictors": predictors})
        if not given:
            return self._by_row(Regression.fittedvalues)
        with progress_bars.showing(self._progress), memory.guard():
            by_outcome = {
                name: self[name]._fit.regression().predictor() for name in self._in_turn()
            }
            # The outcome with most rows knows best what values a column can have.
            names = sorted(by_outcome, key=lambda name: -self[name].nobs)
            new = open_new_rows(by_outcome[names[0]].columns.info, given)
            values = predict([by_outcome[name] for name in names], new)
        return pd.DataFrame(values, new.index, names).reindex(columns=self._names)

    def _by_row(self, values_of: Callable[[Regression], pd.Series]) -> pd.DataFrame:
        if self.model is None:
            raise ValueError(NO_ROWS)
        index = self.model._outcomes.inputs.evaluator.index
        samples = self.model._outcomes.samples
        columns = {name: np.full(len(index), np.nan) for name in self._names}
        with progress_bars.showing(self._progress), memory.guard():
            for name in self._in_turn():
                rows = samples[name].first.origin.mask.keep
                columns[name][rows] = values_of(self[name]._fit.regression())
        return pd.DataFrame(columns, index)

    def _in_turn(self) -> Iterator[str]:
        return iter(self) if self.model is None else self.model._outcomes.in_turn(self._results)

    def correlations(
        self, pairs: Iterable[Any] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The correlation of the signals (the genetic correlation), and of the noises.

        A pair is fitted on the rows that both its outcomes have, by their method. If the default
        chose the adaptive estimator for either, or two different methods, it is by the ridge path.

        Parameters
        ----------
        pairs : list of pairs of names, optional
            By default, all the pairs of fitted outcomes.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by pair: ``signal_corr`` with ``signal_corr_se``, ``lower`` and ``upper``;
            ``noise_corr`` with ``noise_corr_se``; the rows used, ``n``; and a ``note``, which
            explains any NaN. With several components a pair has a row for each, and the index
            has a third level, ``component``. Moments estimate those, or else REML does.
        """
        alpha = validation.between(alpha, "alpha", 0, 1)
        wanted = self._pairs(pairs)
        self._correlate([pair for pair in wanted if not self._reasons.keys() & pair], alpha)
        shares = next(iter(self._fits.values())).estimate.components
        names: Sequence[str | None] = shares.names if shares and shares.names[1:] else [None]
        keys = [(*pair, name) for pair in wanted for name in names]
        rows = [astuple(self._correlation((a, b), name, alpha)) for a, b, name in keys]
        index = pd.MultiIndex.from_tuples(keys, names=["first", "second", "component"])
        return pd.DataFrame(
            rows,
            index if names[1:] else index.droplevel("component"),
            [field.name for field in fields(Correlation)],
        )

    def _pairs(self, pairs: Iterable[Any] | None) -> list[tuple[str, str]]:
        if pairs is None:
            count = len(self) * (len(self) - 1) // 2
            if not 0 < count <= _MOST_PAIRS_UNASKED:
                remedy = "Name those that you want, in pairs=." if count else "Fit at least two."
                raise ValueError(
                    f"{counted(len(self), 'outcome')} make {counted(count, 'pair')}. {remedy}"
                )
            return list(itertools.combinations(self._results, 2))
        listed = list(pairs)
        if len(listed) == 2 and all(isinstance(name, str | int) for name in listed):
            listed = [listed]
        known = set(self._names)
        named_pairs = []
        for pair in listed:
            names = () if isinstance(pair, str | int) else tuple(map(str, pair))
            if len(set(names)) != 2 or len(names) != 2 or not known.issuperset(names):
                near = "".join(
                    validation.suggestion(name, self._names[:1000]) for name in set(names) - known
                )
                raise ValueError(
                    f"{pair!r} does not name two of the outcomes.{near} "
                    f"Pass pairs such as {[tuple(self._names[:2])]}."
                )
            named_pairs.append((names[0], names[1]))
        if not named_pairs:
            raise ValueError("pairs is empty. Leave it out for all the pairs.")
        return named_pairs

    def _correlate(self, pairs: list[tuple[str, str]], alpha: float) -> None:
        needed = list(
            dict.fromkeys(
                (min(p), max(p)) for p in pairs if (min(p), max(p), alpha) not in self._correlations
            )
        )
        if needed and self.model is None:
            raise ValueError(
                f"These results no longer have their data, and {needed[0]} at alpha={alpha:g} was "
                "not computed beforehand. Fit again, and call correlations() before saving."
            )
        if needed:
            with progress_bars.showing(self._progress), memory.guard():
                by_pair = pairing.correlate(
                    self.model._outcomes, needed, self._call, self._fits, alpha
                )
            self._correlations |= {(*pair, alpha): each for pair, each in by_pair.items()}

    def _correlation(
        self, pair: tuple[str, str], component: str | None, alpha: float
    ) -> Correlation:
        for name in pair:
            if name in self._reasons:
                return Correlation.undefined(0, f"{name!r} was not fitted. {self._reasons[name]}")
        known = self._correlations[min(pair), max(pair), alpha]
        correlation = known.get(component) or known[None]
        if failed := [repr(name) for name in pair if self[name].diagnostics.passed is False]:
            caution = f"Do not rely on it: {' and '.join(failed)} failed the checks."
            return replace(correlation, note=f"{caution} {correlation.note}".strip())
        return correlation

    def _compute_cheap_correlations(self) -> None:
        """Compute the correlations that cost no further decomposition, unless very many."""
        if self.model is not None and len(self) <= FEW_OUTCOMES:
            at_hand = [
                k for k, fit in self._fits.items() if fit.signal and not fit.estimate.components
            ]
            every = itertools.combinations(at_hand, 2)
            self._correlate(
                [p for p in every if pairing.shares_rows(self.model._outcomes, p)], _DEFAULT_ALPHA
            )

    def _state(self, remove_data: bool) -> dict[str, Any]:
        self._compute_cheap_correlations()
        fits = {}
        samples = len(set(self.model._outcomes.samples.values())) if self.model else 0
        widest = max(each.n_predictors for each in self._results.values())
        has_room = widest * (len(self) + _COEFFICIENTS_PER_COLUMN * samples) <= _MOST_COEFFICIENTS
        with progress_bars.showing(self._progress), progress_bars.bar(len(self), "Saving") as bar:
            for name in self._in_turn():
                each = self._results[name]
                fit = keeping.without_data(each._fit, remove_data, len(self), has_room)
                fits[name] = fit, None if remove_data else each._labels()
                bar.update()
        return saved_many.to_plain(self._names, fits, self._reasons, self._correlations)

    def _restore(self, state: Any, passed: Mapping[str, Any]) -> None:
        self._names, fits, self._reasons, self._correlations = saved_many.from_plain(state, passed)
        self._results = {
            name: HighDimOLSResults()._detach(*fits[name]) for name in self._names if name in fits
        }
        self.model = None

    def __repr__(self) -> str:
        failed = sum(each.diagnostics.passed is False for each in self._results.values())
        verdict = f", {failed:,} with checks FAILED" if failed else ""
        return f"<HighDimMultiOLSResults by {self.method}: {len(self):,} fitted{verdict}>"
