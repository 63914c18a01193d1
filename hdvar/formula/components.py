"""Components as a formula names them: by right-hand sides, and by random intercepts."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from hdvar._support.messages import listing
from hdvar.exceptions import FormulaError
from hdvar.formula.errors import Span
from hdvar.formula.terms import Term, Terms
from hdvar.formula.tokens import BACKTICKED, STRING, Token, tokenize

_QUOTED = re.compile(f"{STRING}|{BACKTICKED}", re.DOTALL)
_INTERCEPT = re.compile(r"1\s*\|(?!\|)\s*(.+)", re.DOTALL)


def other_random_effects(span: Span) -> FormulaError:
    return span.error(
        "The only random effects are intercepts, each added on its own as (1 | g). For (1 | a:b) "
        "or (1 | a/b), combine the two into one column. For a logical or, use I()."
    )


def random_intercepts(tokens: list[Token]) -> dict[int, Span]:
    """By where each term starts, the text of its grouping variable."""
    found = {}
    for i, (operator, span) in enumerate(tokens):
        if operator or "|" not in re.sub(r"\(.*\)|\[.*\]", "", _QUOTED.sub("", span.text)):
            continue
        if not re.search(r"^[\w.\s]*\|", span.text) or (
            i and tokens[i - 1].operator not in ("(", "+", "-")
        ):
            continue
        match = _INTERCEPT.fullmatch(span.text)
        around = [token.operator for token in tokens[max(i - 2, 0) : i + 3]]
        alone = 0 < i < len(tokens) - 1 and (tokens[i - 1].operator, tokens[i + 1].operator) == (
            "(",
            ")",
        )
        if match and alone and set(around) <= {"", "(", ")", "+", "-"}:
            found[span.start] = Span(span.formula, span.start + match.start(1), span.stop)
        elif match:
            raise other_random_effects(span)
    return found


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
    available, owners = columns(predictors), dict[Term, str]()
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
            terms[key], owners[key] = terms.get(key, term), str(component)
    kept = [
        term
        for key, term in terms.items()
        if key in owners or len(key) > 1 or key[0] not in recoded
    ]
    return sorted(kept, key=len), {terms[key]: owner for key, owner in owners.items()}


def _has_dot(text: Any) -> bool:
    return isinstance(text, str) and any(token.span.text == "." for token in tokenize(text))
