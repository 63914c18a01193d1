"""New rows, taken through the steps that the model's own rows took."""

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.formula.evaluation import Evaluator
from hdvar.inputs.arguments.missing import RowMask
from hdvar.inputs.columns import BuiltColumns
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.rows import evaluate_and_mask, inspect_text
from hdvar.prediction.new_tables import NewTables


class _NewRowMask(RowMask):
    """A row with a gap is predicted as NaN, so none need be complete."""

    def require_rows(self) -> None:
        if self.refused:
            raise gaps_error(self.refused)


def read_new_rows(info: DesignInfo, new: NewTables, wanted: Array) -> tuple[BuiltColumns, Array]:
    """With a mask of those that lack a variable or are not `wanted`. It makes no pass over X."""
    formula, mask, plain = info.formula, _NewRowMask(wanted), new.table
    evaluator = Evaluator(
        formula, info.factors, new.columns, new.index, None, info.learnt, new.outside, info.levels
    )
    inspect_text(formula, evaluator, new.remarks)
    variables, _ = evaluate_and_mask(formula, evaluator, info.missing, mask, new.remarks)
    if info.means is not None and info.labels:
        plain = plain.filled(info.means)
    return BuiltColumns.of(info, plain, variables), ~mask.keep


def gaps_error(labels: list[str]) -> ValueError:
    if not labels:
        return ValueError(
            "The new rows of the kernel have missing values. Leave those rows out, or build the "
            'model with missing="drop" to predict NaN for them.'
        )
    return ValueError(
        f"The new rows have missing values in {listing(labels)}. Fill them in, or build the "
        'model with missing="mean" to use its means, or "drop" to predict NaN for those rows.'
    )
