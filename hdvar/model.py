"""The model: data and assumptions, ready to be fitted by any method."""

import copy
from typing import TYPE_CHECKING, Any

from hdvar._support import memory, progress_bars
from hdvar._support.numerics import Array
from hdvar.constructors import Model
from hdvar.exceptions import kernel_error
from hdvar.fitting.request import Call
from hdvar.fitting.route import fit_outcome
from hdvar.fitting.sample import Sample
from hdvar.inputs.assembly import ModelInputs, assemble
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.replicates import averaged
from hdvar.report import notes, statsmodels_compat
from hdvar.report.diagnostics import failure_message
from hdvar.results import HighDimOLSResults


class HighDimOLS(Model):
    r"""Noise and signal in a linear model with any number of predictors.

    Parameters
    ----------
    endog : array_like
        The outcome, one value for each row. For several, see :class:`HighDimMultiOLS`.
    exog : array_like
        The predictors: an array of any real dtype, a memory map, a DataFrame, a SciPy
        sparse matrix, an AnnData, an xarray, zarr or h5py array, a Dask collection, or
        PLINK files from :func:`hdvar.io.read_plink`. It is read in blocks, and never
        changed. A column of ones is the intercept.
    missing : {"raise", "drop", "mean"} or dict
        Refuse missing values, drop their rows, or fill in column means. ``"none"`` is
        the same as ``"raise"``. A dict chooses for each part, as in
        ``{"predictors": "mean", "covariates": "drop"}``.
    join : {"exact", "inner"}
        With ``"exact"``, arguments that label their rows must have the same labels in the same
        order. ``"inner"`` matches them by label, and keeps the rows that all of them have, in the
        outcome's order. The summary says how many rows each lost.
    covariates : array_like, optional
        Variables to adjust for, and not to count as signal.
    intercept : bool
        Whether to adjust for the mean.
    predictor_cov : optional
        What is known of the predictors' covariance Σ. ``None``: nothing. ``"identity"``,
        a d × d array, or a DataFrame aligned by label: Σ itself.
        :class:`hdvar.covariance.AR`, :class:`hdvar.covariance.Banded` or a scikit-learn
        covariance estimator: how to estimate it.
    standardize : bool, optional
        Whether to scale each predictor to variance 1. By default this is done unless Σ
        is given, since Σ describes the raw units. With both, Σ's correlations are used.
    na_values : scalar, list or dict, optional
        Codes that mean missing, such as ``-9``: for all the columns, or in a dict by
        label. ``missing`` then applies to them. Integer arrays and files are not copied.
    weights : array_like, optional
        Precisions, as in statsmodels' ``WLS``: row i has noise variance σ²/wᵢ. A row of
        weight 0 is left out.
    groups : array_like, optional
        A label for each row, as in statsmodels' ``GEE``. Rows of a group share some of their
        noise, and σ² is what a new row from a new group would show. Without ``groups`` or
        ``time``, the rows are assumed to be independent. If the outcome is the same within each
        group, each is fitted as one row, with the mean of its predictors.
    time : array_like, optional
        Each row's time: numbers, dates, periods, ordered categories or codes such as 200112, in any
        order and with any gaps. The noise is correlated in time, and with ``groups`` only within
        a group.
    components : dict, Series or list, optional
        Named sets of predictors, each with a variance of its own: a dict of column labels,
        positions or masks, or each column's component. Predictors left over form ``"other"``.
    precision : {"double", "single"}
        ``"single"`` makes the Gram product about twice as fast. Where it could move σ² by 1e-4
        of the outcome's variance, the fit warns and falls back on double.

    Notes
    -----
    The model is :math:`y = X\beta + \varepsilon`, with rows :math:`x_i \sim N(0, \Sigma)`
    and :math:`\varepsilon_i \sim N(0, \sigma^2)`. The signal strength is
    :math:`\tau^2 = \beta^T \Sigma \beta`. For :math:`\Sigma = I` the paper's estimators are

    .. math::

       \hat\tau^2 = \frac{\|X^T y\|^2 - d \|y\|^2}{n(n+1)}, \qquad
       \hat\sigma^2 = \frac{\|y\|^2}{n} - \hat\tau^2.

    Examples
    --------
    >>> from hdvar import HighDimOLS, simulate
    >>> data = simulate.independent(n=500, d=1000).sample(seed=1)
    >>> results = HighDimOLS.from_formula("y ~ .", data).fit()
    >>> bool(abs(results.sigma2 - 1) < 2 * results.bse["sigma2"])
    True
    """

    _takes_several = False
    _param_names = statsmodels_compat.Names()  # of what fit() estimates
    _is_for_mice = False

    def _open(self, inputs: ModelInputs) -> "HighDimOLS":
        dataset = averaged(assemble(inputs), quiet=False)
        name = dataset.outcome_name
        return self._of(Sample({name: dataset}, inputs.arguments), name)

    def _of(self, sample: Sample, name: str) -> "HighDimOLS":
        """Become the model of one outcome of a sample."""
        self._sample = sample
        self._name = name
        return self

    def fit(
        self,
        method: str = "auto",
        *,
        cov_type: str | None = None,
        check: bool | str = True,
        progress: bool | None = None,
        **options: Any,
    ) -> HighDimOLSResults:
        """Estimate the noise and the signal.

        Parameters
        ----------
        method : str
            ``"auto"`` takes the first of these four that applies. The results' ``method`` names it,
            and their summary says why.

            - ``"reml"``, if the model has components or random intercepts and REML's checks pass.
            - ``"moments"``, Dicker's estimator, if ``predictor_cov`` is given, or the predictors
              are many and uncorrelated. It must also pass its checks, and be possible and precise.
            - ``"ols"`` with robust errors, if least squares leaves at least half of the rows as
              residual degrees of freedom.
            - ``"adaptive"``, which learns how the signal is spread over correlated predictors.

            A method that is named is always the one used. The others are ``"ridgepath"``,
            ``"eigenprism"``, ``"ridge"``, ``"projection"``, ``"scaled_lasso"`` and
            ``"scaled_mcp"``.
        cov_type : {"robust", "asymptotic", "exact", "conditional"}, optional
            ``"robust"`` errors allow for heavy tails and unequal noise. They serve ``"auto"``,
            ``"moments"``, ``"reml"`` and ``"ols"``, where ``"HC3"`` is another name for them. Those
            of ``"adaptive"`` and ``"ridgepath"`` are always robust. The others are for
            ``"moments"``: the paper's large-sample errors (its default), its finite-sample ones
            for a known Σ, and those conditional on X.
        check : bool or "always"
            Whether to check the method's assumptions. When both n and d are over 5,000, the
            checks work from random probes. ``"always"`` makes them exact at any size, unless
            a method other than moments is given ``traces="randomized"``. With ``False``, ``"auto"``
            chooses by the predictors alone.
        progress : bool, optional
            Whether long fits show a progress bar. By default they do on a terminal and in
            a notebook.
        **options
            For ``"auto"``, ``"adaptive"``, ``"moments"``, ``"reml"`` and ``"ridgepath"``:
            ``traces="randomized"`` avoids the Gram matrix, and takes time in proportion to the size
            of X. It has ``seed=0``, and ``probes``, the number of random vectors: 64 for
            ``"moments"``, and otherwise 15. Unless it is given ``traces="exact"``, ``"auto"`` is
            randomized when both n and d are over 5,000, or memory is short.
            For the same five, ``select=True`` fits the predictors that stand out one by one,
            which sharpens σ² where a few carry much of the signal.
            For ``"ridge"``: ``penalty``. For
            ``"projection"``: ``rank``, ``draws=20`` and ``seed=0``. For ``"scaled_lasso"``:
            ``lambda0``, ``max_iter=200`` and ``tol=1e-6``; ``"scaled_mcp"`` adds ``gamma``.
            statsmodels' ``MICE`` passes ``start_params``, whose values no method needs.

        Warns
        -----
        AssumptionWarning
            If a check fails. It says what is wrong, and what to do.
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If a search or a randomized fit had not settled when it stopped.
        pandas.errors.PerformanceWarning
            Before a factorization that takes minutes. It names a faster call.
        """
        model = self
        if "start_params" in options:
            del options["start_params"]
            # Only MICE passes it, and MICE labels what it pools by the model's exog_names.
            model = copy.copy(self)
            model._is_for_mice = True
        with progress_bars.showing(progress), memory.guard():
            request = Call(method, cov_type, check, options).request(self._sample)
            fit = fit_outcome(self._sample, self._name, request)
        notes.announce({self._name: fit}, failure_message(fit) if fit.diagnosis.failed else None)
        return HighDimOLSResults._of(model, fit)

    @property
    def _dataset(self) -> Dataset:
        return self._sample.datasets[self._name]

    @property
    def endog(self) -> Array:
        """A copy of the outcome in the rows used, less any offset."""
        return self._dataset.outcome.copy()

    @property
    def exog(self) -> Array:
        """A dense copy of the predictors in the rows used, with no intercept added."""
        table = self._dataset.predictors
        if self._dataset.kernels:
            raise kernel_error("exog")
        components = self._dataset.components
        # Many levels of a random intercept are held as sparse, and the caller has no copy of those.
        if not (table.in_memory or (table.is_sparse and components and any(components.random))):
            raise ValueError(f"X is {table.kind}, and is not loaded as a whole. Use your own copy.")
        rows, d = table.shape
        memory.require(16 * rows * d, f"A copy of the {rows:,} x {d:,} exog", "Use your own X.")
        return table.dense(slice(0, table.shape[0]), slice(0, table.shape[1]))

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._dataset.outcome_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of ``exog``, constant ones included."""
        return list(self._param_names.param_names if self._is_for_mice else self._dataset.labels)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return self._dataset.formula

    @property
    def data(self) -> statsmodels_compat.Names:
        return self._param_names

    def __repr__(self) -> str:
        rows, columns = self._dataset.predictors.shape
        return f"<HighDimOLS of {self.endog_names!r}: {rows} rows, {columns} columns>"

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise statsmodels_compat.no_attribute(self, name)
