"""The three ways to build a model, which those of one outcome and of several share."""

from abc import ABC, abstractmethod
from typing import Any, TypeVar

from hdvar._support import memory, progress_bars
from hdvar.formula.expressions import caller_namespace
from hdvar.inputs.arguments.shared import read_arguments
from hdvar.inputs.arrays import read_arrays
from hdvar.inputs.assembly import ModelInputs
from hdvar.inputs.formulas import read_formula
from hdvar.inputs.kernels import read_kernels

AnyModel = TypeVar("AnyModel", bound="Model")


class Model(ABC):
    _takes_several: bool  # outcomes

    @abstractmethod
    def _open(self: AnyModel, inputs: ModelInputs) -> AnyModel:
        """Become the model of what was read."""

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
        arguments = read_arguments(locals(), self._takes_several)
        with progress_bars.showing(False), memory.guard():
            self._open(read_arrays(endog, exog, arguments))

    @classmethod
    def from_formula(
        cls: type[AnyModel],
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
    ) -> AnyModel:
        """Build a model from an R-style formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ ."`` or ``"log(y) ~ . - id"``. It is run as Python code, so it
            must come from someone you trust. :class:`HighDimMultiOLS` takes outcomes such as
            ``"cbind(a, b, log(c)) ~ ."``, where the dot leaves them all out.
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
        arguments = read_arguments(locals(), cls._takes_several)
        namespace = caller_namespace(eval_env, depth=1)
        with progress_bars.showing(False), memory.guard():
            inputs = read_formula(formula, data, subset, drop_cols, namespace, arguments)
            return cls.__new__(cls)._open(inputs)

    @classmethod
    def from_kernel(
        cls: type[AnyModel],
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
    ) -> AnyModel:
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
        arguments = read_arguments(locals(), cls._takes_several)
        with progress_bars.showing(False), memory.guard():
            inputs = read_kernels(endog, kernel, n_predictors, arguments)
            return cls.__new__(cls)._open(inputs)
