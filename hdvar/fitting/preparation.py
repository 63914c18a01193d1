"""The problem that a method solves, and the way back from it to the data as they were given."""

from dataclasses import dataclass

from hdvar.dependence import noise_corr, selection
from hdvar.dependence.restoring import BackTransform
from hdvar.fitting.sample import Sample
from hdvar.inference.estimate import Estimate
from hdvar.inputs.dataset import Dataset
from hdvar.methods import stopping
from hdvar.methods.method import Method, Request
from hdvar.solvers import choice
from hdvar.solvers.dense.selected import after_selection
from hdvar.solvers.route import Needs
from hdvar.solvers.solver import Solver, unwhitened


@dataclass(frozen=True)
class Prepared:
    given: Solver  # of the rows as they were given
    whole: Solver  # of the decorrelated rows
    solver: Solver  # of those, once any strong predictors are selected. The methods see this one.
    decorrelation: BackTransform  # from `whole` to `given`
    back_transform: BackTransform  # from `solver` to `given`

    @classmethod
    def of(cls, given: Solver, select: bool) -> "Prepared":
        """The solvers keep the costly steps, so a second call repeats none."""
        whole, decorrelation = noise_corr.decorrelate(given)
        solver = after_selection(whole) if select else whole
        back_transform = selection.restoring(whole, solver, decorrelation)
        return cls(given, whole, solver, decorrelation, back_transform)

    def restored(self, estimate: Estimate, method: Method) -> Estimate:
        """A method's estimate, for the data as they were given."""
        restored = self.back_transform.restored(estimate, method.by_component)
        return restored.made_possible() if method.is_always_possible else restored


def prepare(sample: Sample, name: str, request: Request) -> Prepared:
    """Choose a solver, decorrelate the rows, and select predictors."""
    dataset = sample.datasets[name]
    needs = needs_of(dataset, request)
    if not sample.is_scanned:
        kernel_count = len(dataset.components.names) if dataset.components else 1
        choice.require_room(
            min(dataset.predictors.shape), kernel_count, needs, request.check, request.probes
        )
    problem, place = sample.problem(name)
    given = choice.for_fit(problem, place, needs, request.check, request.probes, stopping.rule)
    if not request.predictor_cov.is_assumed:  # as when the default finds the model's Σ wrong
        given = unwhitened(given)
    return Prepared.of(given, request.select)


def needs_of(dataset: Dataset, request: Request) -> Needs:
    return "spectrum" if dataset.dependence or request.select else request.method.needs(request)
