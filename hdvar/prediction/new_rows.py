"""New rows, taken through the steps that the model's own rows took."""

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.formula.evaluation import Evaluator
from hdvar.inputs.arguments.missing import RowMask
from hdvar.inputs.columns import BuiltColumns
from hdvar.inputs.design_info import DesignInfo
from hdvar.inputs.rows import evaluate_and_mask, inspect_text
from hdvar.prediction.new_tables import NewTables


class _NewRowMask(RowMask):
    """A mask under which no row need be complete, as one with a gap is predicted as NaN."""

    def require_rows(self) -> None:
        if self.refused:
            raise gaps_error(self.refused)


def read_new_rows(info: DesignInfo, new: NewTables, wanted: Array) -> tuple[BuiltColumns, Array]:
    """Build the new rows' columns, with a mask of the rows that lack a variable or are not wanted.

    It makes no pass over X.
    """
    formula = info.formula
    mask = _NewRowMask(wanted)
    plain = new.table
    evaluator = Evaluator(
        formula, info.factors, new.columns, new.index, None, info.learnt, new.outside, info.levels
    )
    inspect_text(formula, evaluator, new.remarks)
    variables, _ = evaluate_and_mask(formula, evaluator, info.missing, mask, new.remarks)
    if info.means is not None and info.labels:
        plain = plain.filled(info.means)
    return BuiltColumns.of(info, plain, variables), ~mask.keep


def report_doubts(read: BuiltColumns, complete: Array) -> None:
    """Warn of what may make the predictions of these rows other than their user expects."""
    info = read.info
    strangers = [name for name, is_new in read.new_groups.items() if is_new[complete].all()]
    if strangers and complete.any():
        warn(
            f"No new row has a level of {listing(strangers)} that the model knows, so each gets a "
            "random intercept of 0. If they are not all new groups, spell their labels as the "
            "model's data did.",
            DesignWarning,
        )
    if info.depend_on_batch:
        names = listing(map(info.formula.name, info.depend_on_batch), quote=False)
        warn(
            f"A row's value of {names} depends on the other rows that come with it, so it may not "
            "mean here what it did in the model's rows. Compute it as a column, over old and new "
            "rows together, or use a transform that remembers, such as center().",
            DesignWarning,
        )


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
