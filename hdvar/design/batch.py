"""Outcomes on the same predictors, whose costly steps are taken together as matrix products."""

from hdvar._support.once import Remembers, once
from hdvar._support.typing import Array
from hdvar.design import least_squares
from hdvar.design.cross_validation import cross_validate
from hdvar.design.gram import require_room
from hdvar.design.hat import Hat
from hdvar.design.predictors import Predictors
from hdvar.design.summaries import CrossValidation, LeastSquares


def batch_size(rows: int, d: int) -> int:
    """How many outcomes keep a batch's working arrays within some tens of megabytes."""
    return max(min(2**23 // d, 2**21 // rows, 1024), 1)


class Batch(Remembers):
    def __init__(self, predictors: Predictors, outcomes: Array, cross: Array | None) -> None:
        """`outcomes` has a column for each, and `cross` is XᵀY before any whitening."""
        super().__init__()
        self.predictors, self.outcomes, self._cross = predictors, outcomes, cross
        self._lengths = None if cross is None else _squared_lengths(cross)
        if predictors.wide and outcomes.shape[1] > 1:
            self._cross = None  # it would be larger than the outcomes, and is seldom needed

    def known_cross(self, place: int) -> Array | None:
        return None if self._cross is None else self._cross[:, place]

    def _whitened_cross(self) -> Array:
        cross = self.predictors.cross(self.outcomes) if self._cross is None else self._cross
        return self.predictors.whitened(cross)

    @once
    def cross_lengths(self) -> Array:
        """‖Xᵀy‖², after whitening."""
        if self._lengths is None or self.predictors.covariance.whitens:
            return _squared_lengths(self._whitened_cross())
        return self._lengths

    @once
    def coordinates(self) -> Array:
        """Of Y for XXᵀ, and of XᵀY for XᵀX, along the eigenvectors."""
        decomposition = self.predictors.decomposition()
        return decomposition.coordinates(
            self.outcomes if self.predictors.wide else self._whitened_cross()
        )

    @once
    def by_cholesky(self) -> list[LeastSquares | None]:
        x = self.predictors
        cross = None if x.wide else self._whitened_cross()
        gram, count = x.gram_with_room(1.5), self.outcomes.shape[1]
        found = least_squares.from_gram(gram, x.adjustment, cross, count)
        if gram.single and None in found:
            return least_squares.from_gram(x.double_gram(), x.adjustment, cross, count)
        return found

    @once
    def by_qr(self) -> list[LeastSquares]:
        x = self.predictors
        require_room(x.width, 2)
        return least_squares.from_columns(x.scan, x.adjustment, self.outcomes, x.wide)

    def unwhitened(self) -> "Batch":
        return self._unwhitened() if self.predictors.covariance.whitens else self

    @once
    def _unwhitened(self) -> "Batch":
        return Batch(self.predictors.unwhitened(), self.outcomes, self._cross)

    def hat(self) -> Hat:
        plain = self.unwhitened()
        return Hat(plain.predictors, self.outcomes, plain.coordinates())

    @once
    def cross_validations(self) -> list[CrossValidation]:
        return cross_validate(self.hat())


def _squared_lengths(columns: Array) -> Array:
    return (columns**2).sum(axis=0)
