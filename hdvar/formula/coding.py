"""Building the columns of each term, coded as patsy codes them."""

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy import PatsyError, Treatment
from patsy.contrasts import code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term
from scipy import sparse

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.containers import views
from hdvar.exceptions import FormulaError
from hdvar.formula.terms import Term, factors_of, require_few_columns
from hdvar.formula.variables import Categories, Numbers, Variable
from hdvar.tables.sparse_table import DENSE_TILES_ABOVE, SparseTable
from hdvar.tables.table import STRIP_ENTRIES, Table

# The work of choosing contrasts grows fourfold with each categorical factor of a term.
_MOST_CATEGORICAL = 8
# Covariates become float64, and making a basis of them holds up to eight such copies.
_BYTES_TO_ADJUST = 8 * 8

# A term's factors, each with whether all its levels get a column.
_Coding = list[tuple[int, bool]]
Codings = dict[Term, list[_Coding]]


@dataclass(frozen=True)
class _PatsyTerm:
    """What patsy's redundancy rules need of a term."""

    factors: Term


def choose_codings(terms: list[Term], categorical: set[int], intercept: bool) -> Codings:
    """The coding of each term that has a categorical factor, by patsy's rules.

    Terms that share their numeric factors must not span the same space twice. Of two that could
    span it, the earlier does.
    """
    with_levels = [term for term in terms if not categorical.isdisjoint(term)]
    numeric = factors_of(with_levels) - categorical
    present = {frozenset(term) for term in terms if numeric.issuperset(term)}
    if intercept:
        present.add(frozenset())
    spanned: dict[frozenset[int], set[object]] = {}
    codings = {}
    for term in with_levels:
        numbers = frozenset(term) - categorical
        if len(term) - len(numbers) > _MOST_CATEGORICAL:
            raise FormulaError(
                f"An interaction can hold at most {_MOST_CATEGORICAL} categorical variables. "
                "Combine them into one column first."
            )
        if numbers not in spanned:
            spanned[numbers] = set()
            if numbers in present:
                pick_contrasts_for_term(_PatsyTerm(()), numbers, spanned[numbers])
        codings[term] = [
            [(f, full.get(f, True)) for f in term if f in numbers or f in full]
            for full in pick_contrasts_for_term(_PatsyTerm(term), numbers, spanned[numbers])
        ]
    return codings


class Coder:
    """Codes a model's terms as columns.

    `plain` holds the plain numeric columns, at `place[factor]`, and `variables` the rest.
    """

    def __init__(
        self,
        plain: Table,
        place: dict[int, int],
        variables: dict[int, Variable],
        name: Callable[[int], str],
        codings: Codings,
        random: Collection[int] = (),
        later_bytes: int = 0,
    ) -> None:
        """Each level of a `random` factor gets a column, whatever the other terms span.

        `later_bytes` is what the caller will go on to allocate for each entry.
        """
        self._chosen = codings
        self._random = random
        self._later_bytes = later_bytes
        self._plain = plain
        self._place = place
        self._variables = variables
        self._name = name
        self._rows = plain.shape[0]

    def build(self, terms: list[Term]) -> tuple[Table, list[str], list[Term]]:
        """Return the columns, with the label and the term of each."""
        coded = self._variables.keys()
        if not coded and len(terms[-1]) == 1:
            # Terms come in order of degree, so all are plain columns, as under a dot.
            factors = [factor for (factor,) in terms]
            order = np.array(list(map(self._place.__getitem__, factors)))
            return self._plain.interleave([], order), list(map(self._name, factors)), terms
        products, codings, is_sparse = self._plan(terms)
        columns, row_bytes = self._size(products, codings, is_sparse)
        require_few_columns(columns)
        memory.require(
            row_bytes * self._rows,
            f"Generating {columns:,} columns of {self._rows:,} rows",
            "Use fewer interactions, or factors with fewer levels.",
        )

        # Dummies stay one byte wide. Each store's columns follow the previous store's.
        stores: tuple[list[Array], list[Array]] = ([], [])
        widths = [0, 0]
        sources = []
        labels = []
        made_by: list[Term] = []
        next_product = self._plain.shape[1]
        for term in terms:
            if term in codings:
                for coding in codings[term]:
                    if is_sparse and term[0] in self._random:
                        block, names = self._sparse_indicators(term[0])
                    else:
                        block, names = self._block(coding)
                    store = int(block.dtype != np.int8)
                    stores[store].append(block)
                    sources += [(store + 1, widths[store] + j) for j in range(len(names))]
                    widths[store] += len(names)
                    labels += names
            elif len(term) == 1:
                sources.append((0, self._place[term[0]]))
                labels.append(self._name(term[0]))
            else:
                sources.append((0, next_product))
                next_product += 1
                labels.append(":".join(map(self._name, term)))
            made_by += [term] * (len(labels) - len(made_by))

        store_of, column_of = np.array(sources, dtype=int).reshape(-1, 2).T
        order = np.array([0, next_product, next_product + widths[0]])[store_of] + column_of
        plain = self._plain
        extras = [self._products(products)]
        if is_sparse:
            plain = plain if isinstance(plain, SparseTable) else SparseTable.copy_of(plain)
            extras += [*stores[0], *stores[1]]
        else:
            extras += [np.hstack(blocks) for blocks in stores if blocks]
        return plain.interleave(extras, order), labels, made_by

    def row_bytes(self, terms: list[Term]) -> int:
        """The memory that `build` takes for each row."""
        return self._size(*self._plan(terms))[1]

    def _plan(self, terms: list[Term]) -> tuple[list[Term], Codings, bool]:
        """The products of plain columns, the other terms' codings, and whether to be sparse."""
        coded = self._variables.keys()
        products = [term for term in terms if len(term) > 1 and coded.isdisjoint(term)]
        codings = {
            term: self._chosen.get(term, [[(factor, True) for factor in term]])
            for term in terms
            if not coded.isdisjoint(term)
        }
        return products, codings, self._is_sparse(len(products), codings)

    def _is_sparse(self, products: int, codings: Codings) -> bool:
        """Whether the levels of random intercepts make up nearly all of a large design."""
        levels = 0
        filled = self._plain.shape[1] + products
        for term, each in codings.items():
            width = sum(math.prod(self._width(*part) for part in coding) for coding in each)
            levels += width if term[0] in self._random else 0
            filled += 1 if term[0] in self._random else width
        return self._rows * levels > STRIP_ENTRIES and (
            isinstance(self._plain, SparseTable)
            or (self._plain.in_memory and filled < DENSE_TILES_ABOVE * levels)
        )

    def _sparse_indicators(self, factor: int) -> tuple[Any, list[str]]:
        variable = self._variables[factor]
        assert isinstance(variable, Categories)
        rows = np.flatnonzero(variable.codes >= 0)
        entries = np.ones(len(rows), np.int8), (rows, variable.codes[rows])
        block = sparse.csc_matrix(entries, (self._rows, len(variable.levels)))
        return block, [f"{self._name(factor)}[{level}]" for level in variable.levels]

    def _width(self, factor: int, full: bool) -> int:
        variable = self._variables.get(factor)
        if isinstance(variable, Categories):
            return len(variable.levels) - (not full)
        return 1 if variable is None else variable.values.shape[1]

    def _size(self, products: list[Term], codings: Codings, is_sparse: bool) -> tuple[int, int]:
        """The dense columns that are generated, and the bytes that a row of them takes."""
        dense = (
            each for term, each in codings.items() if not is_sparse or term[0] not in self._random
        )
        # Products are made from two copies of their factors' columns.
        columns = len(products)
        row_bytes = 8 * (len(products) + 2 * len(factors_of(products)))
        for coding in itertools.chain.from_iterable(dense):
            width = math.prod(self._width(*part) for part in coding)
            dummies = all(self._is_dummy_coded(factor) for factor, _ in coding)
            columns += width
            row_bytes += width * (2 * (1 if dummies else 8) + self._later_bytes)
        return columns, row_bytes

    def _is_dummy_coded(self, factor: int) -> bool:
        variable = self._variables.get(factor)
        return isinstance(variable, Categories) and variable.contrast is None

    def _products(self, terms: list[Term]) -> Array:
        products = np.empty((self._rows, len(terms)), order="F")
        if not terms:
            return products
        used = sorted(factors_of(terms))
        table = self._plain.select_columns(np.array([self._place[factor] for factor in used]))
        base = table.dense(slice(0, self._rows), slice(0, len(used))).T.copy()
        done = 0
        step = max(STRIP_ENTRIES // self._rows, 1)
        for _, group in itertools.groupby(terms, key=len):
            factors = np.searchsorted(used, np.array(list(group)))
            for start in range(0, len(factors), step):
                part = factors[start : start + step]
                with np.errstate(all="ignore"):
                    products.T[done : done + len(part)] = base[part.T].prod(axis=0)
                done += len(part)
        return products

    def _block(self, coding: _Coding) -> tuple[Array, list[str]]:
        block, names = self._factor_columns(*coding[0])
        if len(coding) == 1 and not names:
            # A factor with one level is a constant column, and is counted as one.
            return np.zeros((self._rows, 1), dtype=np.int8), [self._name(coding[0][0])]
        for factor, full in coding[1:]:
            values, suffixes = self._factor_columns(factor, full)
            names = [f"{name}:{suffix}" for suffix in suffixes for name in names]
            with np.errstate(all="ignore"):
                block = (values[:, :, None] * block[:, None, :]).reshape(self._rows, len(names))
        return block, names

    def _factor_columns(self, factor: int, full: bool) -> tuple[Array, list[str]]:
        name = self._name(factor)
        variable = self._variables.get(factor)
        if variable is None:
            return self._plain.column(self._place[factor])[:, None], [name]
        if isinstance(variable, Numbers):
            width = variable.values.shape[1]
            return variable.values, [name] if width == 1 else [f"{name}[{j}]" for j in range(width)]
        if variable.contrast is None:
            # Patsy's own treatment coding would build a levels-by-levels matrix.
            coded = np.arange(not full, len(variable.levels))
            names = [f"{name}[{'' if full else 'T.'}{variable.levels[j]}]" for j in coded]
            return (variable.codes[:, None] == coded).view(np.int8), names
        memory.require(
            4 * 8 * len(variable.levels) ** 2, f"The contrast of {name}", "Use the default coding."
        )
        try:
            contrast = code_contrast_matrix(full, variable.levels, variable.contrast, Treatment)
            if len(contrast.matrix) != len(variable.levels):
                raise ValueError("it has the wrong number of rows")
        except (PatsyError, ValueError, TypeError, IndexError) as error:
            raise FormulaError(
                f"The contrast of {name} does not fit its {len(variable.levels)} levels in the "
                f"rows used ({error}). Check its reference level and its size."
            ) from error
        values = np.asarray(contrast.matrix, dtype=np.float64)[variable.codes]
        return values, [name + suffix for suffix in contrast.column_suffixes]


def code_covariates(
    terms: list[Term],
    variables: dict[int, Variable],
    name: Callable[[int], str],
    rows: int,
    codings: Codings,
) -> tuple[Array, list[str], list[Term]]:
    """The columns as one array, with the label and the term of each."""
    if terms:
        nothing = views.matrix_table(np.empty((rows, 0)))
        coder = Coder(nothing, {}, variables, name, codings, (), _BYTES_TO_ADJUST)
        table, labels, made_by = coder.build(terms)
        if labels:
            return table.dense(slice(0, rows), slice(0, len(labels))), labels, made_by
    return np.empty((rows, 0)), [], []
