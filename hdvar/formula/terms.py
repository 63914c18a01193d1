"""The algebra of model terms, evaluated without recursion and in linear time."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from hdvar.exceptions import TooLargeError
from hdvar.formula.errors import Span
from hdvar.formula.tokens import Token

MOST_COLUMNS = 1_000_000

Term = tuple[int, ...]  # the numbers of its factors, in the order written

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4}


def factors_of(terms: Iterable[Term]) -> set[int]:
    return set(itertools.chain.from_iterable(terms))


def require_few_columns(count: float) -> None:
    if count > MOST_COLUMNS:
        raise TooLargeError(
            f"The formula would generate over {MOST_COLUMNS:,} columns. Use fewer "
            "interactions, or fewer variables in them."
        )


@dataclass
class Terms:
    by_factors: dict[Term, Term] = field(default_factory=dict)  # keyed by sorted factors
    intercept: bool | None = None  # None when nothing is said of it

    @classmethod
    def main_effects(cls, factors: Iterable[int]) -> "Terms":
        return cls({(factor,): (factor,) for factor in factors})

    def include(self, products: Iterable[Iterable[int]]) -> None:
        for factors in products:
            term = tuple(dict.fromkeys(factors))
            self.by_factors.setdefault(tuple(sorted(term)), term)

    def in_order(self) -> list[Term]:
        """The terms in R's order: main effects first, then pairs, each in the order written."""
        return sorted(self.by_factors.values(), key=len)


class TermReader:
    """Dijkstra's shunting yard, applying each operator as soon as it is due."""

    def __init__(
        self, operand: Callable[[Span], Terms], removing: Callable[[Terms, Terms], None]
    ) -> None:
        self._operand = operand
        self._removing = removing
        self._values: list[Terms] = []
        self._pending: list[Token] = []

    def read(self, tokens: list[Token], first: Terms | None = None) -> Terms:
        """The `first` terms are taken to stand before the tokens, which can then remove them."""
        wants_operand = True
        if first:
            self._values.append(first)
            wants_operand = False
            if tokens[0].operator not in ("+", "-"):
                tokens = [Token("+", tokens[0].span), *tokens]
        stream = iter(tokens)
        for token in stream:
            operator, span = token
            if wants_operand:
                wants_operand = self._start_operand(token)
            elif operator == ")":
                self._apply_down_to(0)
                self._pending.pop()
            elif operator == "^":
                self._values[-1] = _power(self._values[-1], _exponent(next(stream, token)))
            elif operator in _PRECEDENCE:
                self._apply_down_to(_PRECEDENCE[operator])
                self._pending.append(token)
                wants_operand = True
            else:
                raise span.error("An operator is missing before this. Join terms with '+'.")
        if wants_operand:
            raise tokens[-1].span.error("A term is missing after this. Add one, or remove this.")
        self._apply_down_to(0)
        return self._values.pop()

    def _start_operand(self, token: Token) -> bool:
        """Return whether an operand is still wanted."""
        operator, span = token
        if not operator:
            self._values.append(self._operand(span))
            return False
        after_product = self._pending and _PRECEDENCE.get(self._pending[-1].operator, 0) > 1
        if operator in ("+", "-") and not after_product:
            self._values.append(Terms())
        elif operator != "(":
            raise span.error("A term is missing before this. Add one, or remove this.")
        self._pending.append(token)
        return True

    def _apply_down_to(self, precedence: int) -> None:
        while self._pending and _PRECEDENCE.get(self._pending[-1].operator, -1) >= precedence:
            operator, span = self._pending.pop()
            right, left = self._values.pop(), self._values[-1]
            if operator == "-":
                self._removing(left, right)
                for key in right.by_factors:
                    left.by_factors.pop(key, None)
            elif operator == "+":
                _add(left, right)
            else:
                _multiply(left, right, operator, span)
            if right.intercept is not None:
                left.intercept = right.intercept != (operator == "-")


def _add(left: Terms, right: Terms) -> None:
    for key, term in right.by_factors.items():
        left.by_factors.setdefault(key, term)


def _multiply(left: Terms, right: Terms, operator: str, span: Span) -> None:
    if any(side.intercept or not side.by_factors for side in (left, right)):
        raise span.error(
            f"Both sides of {operator!r} must be variables, not 0, 1 or nothing. For "
            "arithmetic, wrap the expression in I()."
        )
    firsts = list(left.by_factors.values())
    seconds = list(right.by_factors.values())
    if operator == "/":
        firsts = [tuple(itertools.chain.from_iterable(firsts))]
    elif operator == "%in%":
        seconds = [tuple(itertools.chain.from_iterable(seconds))]
    shared = len(left.by_factors.keys() & right.by_factors.keys())
    require_few_columns(len(firsts) * len(seconds) - shared * (shared - 1) // 2)
    if operator in (":", "%in%"):
        left.by_factors = {}
    elif operator == "*":
        _add(left, right)
    left.include(a + b for a in firsts for b in seconds)


def _exponent(token: Token) -> int:
    text = token.span.text
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) > 0):
        raise token.span.error(
            "The power of a set of terms must be a positive whole number, as in (a + b)^2. "
            "For a numeric power, write I(x^0.5)."
        )
    return int(text)


def _power(base: Terms, exponent: int) -> Terms:
    terms = list(base.by_factors.values())
    degrees = range(2, min(exponent, len(terms)) + 1)
    count = 0
    for degree in degrees:
        count += math.comb(len(terms), degree)
        require_few_columns(count)
    for degree in degrees:
        base.include(sum(group, ()) for group in itertools.combinations(terms, degree))
    return base
