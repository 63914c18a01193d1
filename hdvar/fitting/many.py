"""The steps of fitting several outcomes."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hdvar._support import progress_bars
from hdvar._support.messages import listing
from hdvar.design.passes import ChangedError
from hdvar.design.predictor_cov import PredictorCov
from hdvar.exceptions import MissingValuesError, Remark, TooLargeError, warn
from hdvar.fitting.evidence import LiveEvidence
from hdvar.fitting.preparation import Preparation, SharedRows
from hdvar.fitting.steps import Plan, run_fit
from hdvar.inputs.assembly import Parts
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.outcomes import assemble_each
from hdvar.report.record import Record

# Beyond this, each set of rows lets go of its decomposition once its outcomes are fitted.
_MOST_KEPT_BYTES = 2**28
_MOST_WARNINGS = 3
# These are no outcome's own fault.
GENERAL_ERRORS = (ChangedError, MissingValuesError, TooLargeError)


@dataclass(frozen=True)
class Outcomes:
    parts: Parts
    missing: str
    covariance: PredictorCov
    standardize: bool
    names: list[str]
    prepared: dict[str, Preparation]  # those with the same rows are next to each other
    reasons: dict[str, str]  # why the others cannot be fitted

    @classmethod
    def of(
        cls, parts: Parts, missing: str, covariance: PredictorCov, standardize: bool
    ) -> "Outcomes":
        datasets = assemble_each(parts, missing)
        prepared, errors = prepare(datasets, covariance, standardize)
        reasons = _reasons(errors, list(datasets), any_left=bool(prepared))
        _announce(
            {
                name: each.remarks if each.is_scanned else each.dataset.remarks
                for name, each in prepared.items()
            }
        )
        return cls(parts, missing, covariance, standardize, list(datasets), prepared, reasons)

    def fit(
        self, method: str, cov_type: str | None, check: Any, options: dict[str, Any]
    ) -> tuple[dict[str, tuple[Record, LiveEvidence]], dict[str, str]]:
        groups: dict[int, list[str]] = defaultdict(list)
        for name, each in self.prepared.items():
            groups[id(each.shared)].append(name)
        shapes = (self.prepared[names[0]].dataset.predictors.shape for names in groups.values())
        releases = (
            len(groups) > 1 and sum(24 * min(shape) ** 2 for shape in shapes) > _MOST_KEPT_BYTES
        )
        unread = [name for name, each in self.prepared.items() if not each.is_scanned]

        fits, errors = {}, {}
        with progress_bars.bar(len(self.prepared), "Outcomes") as bar:
            for names in groups.values():
                first = self.prepared[names[0]]
                plan = Plan.of(first, method, cov_type, check, options)
                for name in names:
                    try:
                        fits[name] = run_fit(self.prepared[name], plan)
                    except GENERAL_ERRORS:
                        raise
                    except ValueError as error:
                        errors[name] = error
                        if not first.is_scanned:
                            errors |= dict.fromkeys(names, error)
                            break
                    if (split := self.prepared[name].split) is not None:
                        split.release()
                    bar.update()
                if releases and first.is_scanned:
                    first.regression.predictors.release()
        reasons = self.reasons | _reasons(errors, self.names, any_left=bool(fits))
        late = (name for name in unread if name in fits)
        _announce(
            {
                name: self.prepared[name].remarks[len(self.prepared[name].dataset.remarks) :]
                for name in late
            }
        )
        return {name: fits[name] for name in self.names if name in fits}, reasons


def prepare(
    datasets: dict[str, Dataset | Exception], covariance: PredictorCov, standardize: bool
) -> tuple[dict[str, Preparation], dict[str, Exception]]:
    by_rows: dict[bytes, dict[str, Dataset]] = defaultdict(dict)
    prepared: dict[str, Preparation] = {}
    errors = {}
    for name, dataset in datasets.items():
        if isinstance(dataset, Dataset):
            by_rows[dataset.origin.mask.keep.tobytes()][name] = dataset
        else:
            errors[name] = dataset
    for group in by_rows.values():
        try:
            shared = SharedRows(list(group.values()), covariance, standardize, several=True)
        except GENERAL_ERRORS:
            raise
        except ValueError as error:
            errors |= dict.fromkeys(group, error)
            continue
        names = list(group)
        errors |= {names[place]: error for place, error in shared.refused.items()}
        usable = (name for name in names if name not in errors)
        prepared |= {name: Preparation(shared, place) for place, name in enumerate(usable)}
    return prepared, errors


def _reasons(errors: dict[str, Any], names: list[str], any_left: bool) -> dict[str, str]:
    """If no outcome is left, the fault is the model's, and is raised."""
    ordered = {name: errors[name] for name in names if name in errors}
    if not any_left:
        raise next(iter(ordered.values()))
    return {name: str(error) for name, error in ordered.items()}


def _announce(remarks: dict[str, Iterable[Remark]]) -> None:
    """Warn once of what several outcomes share, and only a few times of each category."""
    outcomes: dict[Remark, list[str]] = defaultdict(list)
    for name, own in remarks.items():
        for remark in own:
            outcomes[remark].append(name)
    by_category: dict[type[Warning], list[Remark]] = defaultdict(list)
    for remark in sorted(outcomes, key=lambda remark: -len(outcomes[remark])):
        if remark.category:
            by_category[remark.category].append(remark)
    for category, group in by_category.items():
        hidden = list(
            dict.fromkeys(name for each in group[_MOST_WARNINGS:] for name in outcomes[each])
        )
        for remark in group[:_MOST_WARNINGS]:
            names = outcomes[remark]
            whose = "" if len(names) == len(remarks) else f"For {listing(names)}: "
            more = bool(hidden) and remark is group[_MOST_WARNINGS - 1]
            tail = f" The summaries of {listing(hidden)} have more such notes."
            warn(whose + remark.message + tail * more, category)
