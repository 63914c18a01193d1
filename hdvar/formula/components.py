"""Components as a formula names them: by right-hand sides, and by random intercepts."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.exceptions import FormulaError
from hdvar.formula.column_types import factorize
from hdvar.formula.errors import Span
from hdvar.formula.functions import Marked
from hdvar.formula.terms import Term, Terms
from hdvar.formula.tokens import Token, tokenize

_INTERCEPT = re.compile(r"1\s*\|(?!\|)\s*(.+)", re.DOTALL)


def other_random_effects(span: Span) -> FormulaError:
    return span.error(
        "The only random effects are intercepts, each added on its own as (1 | g), (1 | a:b) or "
        "(1 | a/b). For fixed effects, which fixest writes after a bar, pass covariates='C(g)'. "
        "For a logical or, use I()."
    )


def random_intercepts(tokens: list[Token]) -> tuple[list[Token], dict[Span, list[list[Span]]]]:
    """The tokens with each random term as one operand, and the groupings that it stands for.

    A grouping is a list of variables. As in lme4, a/b stands for a and a:b.
    """
    merged = []
    by_span = {}
    i = 0
    while i < len(tokens):
        span = tokens[i].span
        end = i + 1
        if (match := _INTERCEPT.fullmatch(span.text)) and _starts_a_term(tokens, i):
            variables = [Span(span.formula, span.start + match.start(1), span.stop)]
            groupings = []
            while [each.operator for each in tokens[end : end + 2]] in ([":", ""], ["/", ""]):
                if tokens[end].operator == "/":
                    groupings.append(list(variables))
                variables.append(tokens[end + 1].span)
                end += 2
            span = Span(span.formula, span.start, variables[-1].stop)
            before = [each.operator for each in tokens[max(i - 2, 0) : i]]
            after = [each.operator for each in tokens[end : end + 2]]
            if before[-1:] + after[:1] != ["(", ")"] or set(before + after) - {"", *"()+-"}:
                raise other_random_effects(span)
            by_span[span] = [*groupings, variables]
        merged.append(Token(tokens[i].operator, span))
        i = end
    return merged, by_span


def _starts_a_term(tokens: list[Token], i: int) -> bool:
    return not i or tokens[i - 1].operator in ("(", "+", "-")


def cells(*variables: Any) -> Array:
    """Each row's combination of levels, as text. It is missing where any of them is."""
    unmarked = (each.data if isinstance(each, Marked) else each for each in variables)
    codes, levels = zip(
        *(factorize(pd.Series(each), "A grouping") for each in unmarked), strict=True
    )
    combinations, place = np.unique(codes, axis=1, return_inverse=True)
    names = [
        ":".join(_level_name(own[code]) for own, code in zip(levels, cell, strict=True))
        if cell.min() >= 0
        else None
        for cell in combinations.T
    ]
    return np.array(names, dtype=object)[place.ravel()]


def _level_name(level: Any) -> str:
    """A gap turns a column of whole numbers into floats, and its levels must stay the same."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    return repr(str(level)) if ":" in str(level) else str(level)


def read_components(
    components: Mapping[Any, Any],
    predictors: list[Term],
    read: Callable[[Any, list[Term]], Terms],
    columns: Callable[[list[Term]], set[int]],
    name: Callable[[int], str],
) -> tuple[list[Term], dict[Term, str]]:
    """Return the model's terms, and the component of each that has one.

    `read` takes a right-hand side and the terms that its dot stands for. A term such as
    C(sex) replaces the bare column among the model's terms.
    """
    terms = {tuple(sorted(term)): term for term in predictors}
    available = columns(predictors)
    owners = dict[Term, str]()
    with_dot = [key for key, text in components.items() if _has_dot(text)]
    if len(with_dot) > 1:
        raise FormulaError(f"The components {listing(with_dot)} all use the dot. Only one can.")
    recoded: set[int] = set()
    for component in sorted(components, key=with_dot.__contains__):
        dot = [
            term
            for key, term in terms.items()
            if key not in owners and not (len(key) == 1 and key[0] in recoded)
        ]
        for key, term in read(components[component], dot).by_factors.items():
            written = ":".join(map(name, term))
            if key in owners:
                raise FormulaError(
                    f"{written!r} is in two components, {owners[key]!r} and {str(component)!r}. "
                    "Name it in only one."
                )
            if key not in terms:
                if not columns([term]) <= available:
                    raise FormulaError(
                        f"The component {str(component)!r} names {written!r}, which is not "
                        "a predictor. Add it to the formula; a covariate cannot be in a component."
                    )
                recoded |= columns([term]) if len(key) == 1 else set()
            terms[key] = terms.get(key, term)
            owners[key] = str(component)
    kept = [
        term
        for key, term in terms.items()
        if key in owners or len(key) > 1 or key[0] not in recoded
    ]
    return sorted(kept, key=len), {terms[key]: owner for key, owner in owners.items()}


def _has_dot(text: Any) -> bool:
    return isinstance(text, str) and any(token.span.text == "." for token in tokenize(text))
