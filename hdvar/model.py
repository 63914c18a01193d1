"""The model: data and assumptions, ready to be fitted by any method."""

from typing import TYPE_CHECKING, Any

from hdvar._support import memory, progress_bars
from hdvar._support.numerics import Array
from hdvar.exceptions import kernel_error
from hdvar.fitting.request import Call
from hdvar.fitting.route import fit_outcome
from hdvar.fitting.sample import Sample
from hdvar.formula.expressions import caller_namespace
from hdvar.inputs.arguments.shared import read_arguments
from hdvar.inputs.arrays import read_arrays
from hdvar.inputs.assembly import Parts, assemble
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.formulas import read_formula
from hdvar.inputs.kernels import read_kernels
from hdvar.report import notes, statsmodels_compat
from hdvar.results import HighDimOLSResults


class HighDimOLS:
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
        ``time``, the rows are assumed to be independent.
    time : array_like, optional
        Each row's time: numbers, dates or periods, in any order and with any gaps. The noise is
        correlated in time, and with ``groups`` only within a group.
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
    :math:`\tau^2 = \beta^T \Sigma \beta`. For :math:`\Sigma = I` the estimators are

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

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: Any = "raise",
        *,
        covariates: Any = None,
        intercept: bool = True,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> None:
        arguments = read_arguments(locals(), several=False)
        with progress_bars.showing(False), memory.guard():
            self._open(read_arrays(endog, exog, arguments))

    def _open(self, parts: Parts) -> "HighDimOLS":
        dataset = assemble(parts)
        name = dataset.outcome_name
        return self._of(Sample({name: dataset}, parts.arguments), name)

    def _of(self, sample: Sample, name: str) -> "HighDimOLS":
        """Become the model of one outcome of a sample."""
        self._sample, self._name = sample, name
        return self

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        predictors: Any = None,
        covariates: Any = None,
        predictor_cov: Any = None,
        standardize: bool | None = None,
        missing: Any = "drop",
        eval_env: Any = 0,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
        components: Any = None,
        precision: str = "double",
    ) -> "HighDimOLS":
        """Build a model from an R-style formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ ."`` or ``"log(y) ~ . - id"``. It is run as Python code, so it
            must come from someone you trust.
        data : DataFrame
            A pandas, Polars or Dask frame, a PyArrow table, or a dict of columns.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index.
        drop_cols : list, optional
            Columns of the data or of the design to leave out.
        predictors : array_like, optional
            Further predictors, of any kind that ``exog`` can be, such as PLINK files. Their rows
            are matched to the data's by label. With ``"y ~ 1"`` they are the only ones.
        covariates : str, list or DataFrame, optional
            What to adjust for: a right-hand side such as ``"age + C(sex)"``, or a list of labels
            and terms, whose columns the dot leaves out. Or a table of its own, whose columns are
            all adjusted for, unless they are named as groups, times, weights or in ``(1 | g)``.
        predictor_cov, standardize, join, na_values, precision
            As for :class:`HighDimOLS`.
        weights, groups, time : label or array_like, optional
            As for :class:`HighDimOLS`, or the label of a column or of a level of the index. The
            dot leaves that column out.
        components : dict, Series or list, optional
            As for :class:`HighDimOLS`, but a dict holds right-hand sides, as in
            ``{"clinical": "age + C(sex)", "genes": "."}``. There the dot is whatever no other
            names. In the formula, ``(1 | g)`` adds a random intercept as a component, as do
            ``(1 | a:b)`` and ``(1 | a/b)``.
        missing : {"drop", "raise", "mean"} or dict
            As for :class:`HighDimOLS`.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to find names that are not columns: 0 for the caller's variables, 1 for
            those of the caller's caller, -1 for none.
        """
        arguments = read_arguments(locals(), several=False)
        namespace = caller_namespace(eval_env, depth=1)
        with progress_bars.showing(False), memory.guard():
            parts = read_formula(formula, data, subset, drop_cols, namespace, arguments)
            return cls.__new__(cls)._open(parts)

    @classmethod
    def from_kernel(
        cls,
        endog: Any,
        kernel: Any,
        missing: Any = "raise",
        *,
        covariates: Any = None,
        intercept: bool = True,
        n_predictors: Any = None,
        join: str = "exact",
        na_values: Any = None,
        weights: Any = None,
        groups: Any = None,
        time: Any = None,
    ) -> "HighDimOLS":
        """Build a model from a kernel, such as a genetic relationship matrix.

        ``Z @ Z.T`` gives the fit that ``Z`` gives with ``standardize=False``. Its scale does
        not matter. The model has no coefficients, and predicts from new rows of the kernel.

        Parameters
        ----------
        endog, missing, covariates, intercept, join
            As for :class:`HighDimOLS`. A row whose diagonal entry is NaN is missing.
        na_values, weights, groups, time
            The same. The codes are for the outcome and the covariates, and not for the kernel.
        kernel : array, DataFrame or dict of them
            Symmetric and positive semidefinite, with a row and a column for each observation.
            Small negative eigenvalues are set to zero, with a note. A dict gives components.
        n_predictors : int or dict, optional
            How many predictors made each kernel. The ridge path and the checks use it. By default
            it is what :func:`hdvar.io.read_grm` found, or else a cautiously large number.
        """
        arguments = read_arguments(locals(), several=False)
        with progress_bars.showing(False), memory.guard():
            parts = read_kernels(endog, kernel, n_predictors, arguments)
            return cls.__new__(cls)._open(parts)

    def fit(
        self,
        method: str = "moments",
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
            ``"moments"`` (Dicker's estimator), ``"ridgepath"``, ``"reml"``,
            ``"eigenprism"``, ``"ols"``, ``"ridge"``, ``"projection"``, ``"scaled_lasso"``
            or ``"scaled_mcp"``. The method asked for is always the one used.
        cov_type : {"asymptotic", "exact", "conditional", "robust"}, optional
            The standard errors of ``"moments"``: the paper's large-sample ones (default),
            its finite-sample ones for a known Σ, or those conditional on X. ``"robust"``
            allows for heavy tails and unequal noise, and also serves ``"reml"`` and
            ``"ols"``. The ridge path's errors are always robust.
        check : bool or "always"
            Whether to check the method's assumptions. When both n and d are over 5,000, the
            checks work from random probes. ``"always"`` makes them exact at any size, unless
            REML or the ridge path is itself randomized.
        progress : bool, optional
            Whether long fits show a progress bar. By default they do on a terminal and in
            a notebook.
        **options
            For ``"moments"``, ``"reml"`` and ``"ridgepath"``: ``traces="randomized"`` avoids
            the Gram matrix, and takes time in proportion to the size of X. It has ``seed=0``,
            and ``probes``, the number of random vectors: 64 for moments, and otherwise 15.
            For ``"ridge"``: ``penalty``. For
            ``"projection"``: ``rank``, ``draws=20`` and ``seed=0``. For ``"scaled_lasso"``:
            ``lambda0``, ``max_iter=200`` and ``tol=1e-6``; ``"scaled_mcp"`` adds ``gamma``.

        Warns
        -----
        AssumptionWarning
            If a check fails. It says what is wrong, and which call to use instead.
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If a search or a randomized fit had not settled when it stopped.
        pandas.errors.PerformanceWarning
            Before a factorization that takes minutes. It names a faster call.
        """
        with progress_bars.showing(progress), memory.guard():
            request = Call(method, cov_type, check, options).request(self._sample)
            fit = fit_outcome(self._sample, self._name, request)
        notes.announce(fit)
        return HighDimOLSResults._of(self, fit)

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
        return list(self._dataset.labels)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was built from one."""
        return self._dataset.formula

    @property
    def data(self) -> statsmodels_compat.Names:
        return statsmodels_compat.Names()

    def __repr__(self) -> str:
        rows, columns = self._dataset.predictors.shape
        return f"<HighDimOLS of {self.endog_names!r}: {rows} rows, {columns} columns>"

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise statsmodels_compat.no_attribute(self, name)
