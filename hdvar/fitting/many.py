"""Several outcomes: grouping them by their rows, and sending each down the one route."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from hdvar._support import progress_bars
from hdvar._support.messages import listing
from hdvar.exceptions import GENERAL_ERRORS, Remark, warn
from hdvar.fitting.request import Call
from hdvar.fitting.route import fit_outcome
from hdvar.fitting.sample import Sample
from hdvar.fitting.store import Fit
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.assembly import ModelInputs
from hdvar.inputs.dataset import Dataset
from hdvar.inputs.outcomes import assemble_each
from hdvar.inputs.replicates import averaged
from hdvar.solvers.releasing import release

# Beyond this, each sample lets go of its decomposition once its outcomes are fitted.
_MOST_KEPT_BYTES = 2**28
_MOST_WARNINGS = 3


@dataclass(frozen=True)
class Outcomes:
    inputs: ModelInputs
    names: list[str]
    samples: dict[str, Sample]  # by outcome, and those with the same rows are next to each other
    reasons: dict[str, str]  # why the others cannot be fitted

    @classmethod
    def of(cls, inputs: ModelInputs) -> "Outcomes":
        datasets = assemble_each(inputs)
        samples, errors = group_by_rows(datasets, inputs.arguments)
        reasons = _reasons(errors, list(datasets), any_left=bool(samples))
        _announce({name: sample.remarks(name) for name, sample in samples.items()})
        return cls(inputs, list(datasets), samples, reasons)

    def _in_turn(self) -> Iterator[Sample]:
        """Yield each sample. If their decompositions are large in all, each is then let go."""
        samples = list(dict.fromkeys(self.samples.values()))
        size = sum(24 * min(sample.first.predictors.shape) ** 2 for sample in samples)
        for sample in samples:
            yield sample
            if len(samples) > 1 and size > _MOST_KEPT_BYTES and sample.is_scanned:
                release(*sample.problem(next(iter(sample.datasets))), shared=True)

    def in_turn(self, fitted: Container[str]) -> Iterator[str]:
        """The outcomes, for further work on each, which is let go in the same way."""
        for sample in self._in_turn():
            for name in filter(fitted.__contains__, sample.datasets):
                yield name
                release(*sample.problem(name), shared=False)

    def fit(self, call: Call) -> tuple[dict[str, Fit], dict[str, str]]:
        """The fits, and why the other outcomes have none."""
        unread = [name for name, sample in self.samples.items() if not sample.is_scanned]

        fits = {}
        errors = {}
        with progress_bars.bar(len(self.samples), "Outcomes") as bar:
            for sample in self._in_turn():
                request = call.request(sample)
                for name in sample.datasets:
                    try:
                        fits[name] = fit_outcome(sample, name, request)
                    except GENERAL_ERRORS:
                        raise
                    except ValueError as error:
                        errors[name] = error
                        if not sample.is_scanned:
                            errors |= dict.fromkeys(sample.datasets, error)
                            break
                    release(*sample.problem(name), shared=False)
                    bar.update()

        reasons = self.reasons | _reasons(errors, self.names, any_left=bool(fits))
        late = {name: self.samples[name] for name in unread if name in fits}
        _announce({k: each.remarks(k)[len(each.datasets[k].remarks) :] for k, each in late.items()})
        return {name: fits[name] for name in self.names if name in fits}, reasons


def group_by_rows(
    datasets: dict[str, Dataset | Exception], arguments: Arguments
) -> tuple[dict[str, Sample], dict[str, Exception]]:
    """Each outcome's sample, or else the error that says why it has none."""
    by_rows: dict[tuple[bytes, bool], dict[str, Dataset]] = defaultdict(dict)
    samples: dict[str, Sample] = {}
    errors = {}
    for name, dataset in datasets.items():
        if isinstance(dataset, Dataset):
            fitted = averaged(dataset, quiet=True)
            by_rows[fitted.rows_used.tobytes(), fitted is dataset][name] = fitted
        else:
            errors[name] = dataset
    for group in by_rows.values():
        try:
            sample = Sample(group, arguments)
        except GENERAL_ERRORS:
            raise
        except ValueError as error:
            errors |= dict.fromkeys(group, error)
        else:
            errors |= sample.refused
            samples |= dict.fromkeys(sample.datasets, sample)
    return samples, errors


def _reasons(errors: dict[str, Any], names: list[str], any_left: bool) -> dict[str, str]:
    """Why each outcome has no fit. If none is left, the fault is the model's, and is raised."""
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
            message = whose + remark.message
            if hidden and remark is group[_MOST_WARNINGS - 1]:
                message += f" The summaries of {listing(hidden)} have more such notes."
            warn(message, category)
