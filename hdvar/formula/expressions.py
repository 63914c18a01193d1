"""Python expressions inside a formula, such as log(x) or C(g, Sum)."""

import ast
import builtins
import copy
import keyword
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from hdvar.exceptions import FormulaError
from hdvar.formula import portable, runtime
from hdvar.formula.components import other_random_effects
from hdvar.formula.errors import Span
from hdvar.formula.functions import PROVIDED, PROVIDED_WHEN_CALLED
from hdvar.formula.missing_values import Gaps, resolve, treatment
from hdvar.formula.tokens import BACKTICKED, STRING, refuse_typography

_NAME = r"[^\W\d]\w*"
_PIECE = re.compile(
    rf"""
      (?<![\w.])Q\(\s*(?P<quoted>{STRING}|-?[\d.]+|{_NAME})\s*\)
    | (?P<backticked>{BACKTICKED})
    | [rRbB]?(?:{STRING})
    | (?<=[)\]`])\.{_NAME}(?:\.{_NAME})*
    | (?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*
    | (?P<name>{_NAME}(?:\.\w+)*)(?P<use>\s*(?:\(|=(?!=)))?
    | (?P<power>\^)
    | (?P<membership>%in%)
    | (?P<dot>\.)
    | (?P<comment>\#)
    """,
    re.VERBOSE | re.DOTALL,
)
_COLUMN = "_hdvar_column_"


@dataclass(frozen=True)
class Expression:
    span: Span
    tree: ast.expr
    source: str  # that the tree was parsed from
    code: CodeType | None  # None if it could not be sent from another process, or may not be run
    columns: dict[str, int]  # the stand-in name of each column used, and its position
    outside: dict[str, Any]  # every other name
    gaps: Gaps  # what its functions do with missing values
    refusal: str | None = None  # why one from a file may not be run

    @property
    def name(self) -> str:
        return self.span.text

    @property
    def key(self) -> str:
        """Equal for two spellings of one expression."""
        return ast.dump(self.tree)

    @property
    def only_column(self) -> int | None:
        return self.columns.get(self.tree.id) if isinstance(self.tree, ast.Name) else None

    @property
    def is_offset(self) -> bool:
        return self._outermost_call() == "offset"

    @property
    def marked_column(self) -> int | None:
        """The column x, if this is C(x, ...) or factor(x, ...)."""
        if self._outermost_call() in ("C", "factor") and isinstance(self.tree, ast.Call):
            first = self.tree.args[0] if self.tree.args else None
            return self.columns.get(first.id) if isinstance(first, ast.Name) else None
        return None

    @property
    def is_marked(self) -> bool:
        return self._outermost_call() in ("C", "factor")

    @property
    def is_stateful(self) -> bool:
        """A transform may also be reached through its module, as in patsy.center(x)."""
        names = (node for node in ast.walk(self.tree) if isinstance(node, ast.Name | ast.Attribute))
        return any(runtime.is_stateful(resolve(name, self.outside)) for name in names)

    @property
    def handles_gaps(self) -> bool:
        return bool(self.gaps & (Gaps.TESTED | Gaps.FILLED))

    @property
    def is_sum_of_columns(self) -> bool:
        tree = self.tree
        if not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add)):
            return False
        return all(self.columns.keys() & _names(side) for side in (tree.left, tree.right))

    def evaluate(self, run: runtime.Run, values: dict[str, Any]) -> Any:
        if self.code is None:
            raise ValueError(self.refusal) if self.refusal else portable.lost_function_error()
        return run.evaluate(self.code, self.span, self.outside, values)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Expression":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Bytecode can crash another version of Python, so it is compiled again there."""
        pickled = portable.dumps(self.outside) if self.code else None
        return _restored, (vars(self) | {"code": None, "outside": {}}, pickled)

    def _outermost_call(self) -> str | None:
        if isinstance(self.tree, ast.Call) and isinstance(self.tree.func, ast.Name):
            return self.tree.func.id
        return None


def _restored(fields: dict[str, Any], pickled: bytes | None) -> Expression:
    expression = Expression(**fields)
    if (outside := portable.loads(pickled)) is None:
        return expression
    tree = runtime.with_hooks(ast.Expression(copy.deepcopy(expression.tree)), expression.columns)
    return replace(expression, code=compile(tree, "<formula>", "eval"), outside=outside)


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def caller_namespace(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The variables that a formula may use. `depth` counts frames up to the user's."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if not isinstance(eval_env, int) or eval_env < -1:
        raise TypeError(
            "eval_env must be a number of stack frames, -1 for no variables, a dict or a "
            f"patsy.EvalEnvironment, not {eval_env!r}."
        )
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


class Compiler:
    """Turns text into an Expression, putting a stand-in name in place of each label."""

    def __init__(
        self,
        positions: dict[str, int],
        namespace: Mapping[str, Any],
        not_found: Callable[[str], str],
    ) -> None:
        self._positions = positions
        self._namespace = namespace
        self._not_found = not_found

    def compile(self, span: Span) -> Expression:
        # A column may be called `yield` or `in`; the word is Python's where that parses.
        for keywords_are_columns in (False, True):
            columns: dict[str, int] = {}
            source = self._with_stand_ins(span, columns, keywords_are_columns)
            try:
                tree, hooked = (ast.parse(f"({source}\n)", mode="eval") for _ in range(2))
                code = compile(runtime.with_hooks(hooked, columns), "<formula>", "eval")
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                continue
            if not any(isinstance(node, ast.Name) for node in ast.walk(tree)):
                break
            _refuse_other_models(span, tree.body)
            outside = self._outside(span, tree, columns)
            gaps = treatment(tree, outside)
            return Expression(span, tree.body, source, code, columns, outside, gaps)
        refuse_typography(span)
        if "||" in span.text and span.text not in self._positions:
            raise other_random_effects(span)
        if span.text in self._positions:
            raise span.error("Put this column's name in backticks.")
        raise span.error(
            f"{self._not_found(span.text)} Nor is it an expression in the columns. Names with "
            "spaces or symbols go in backticks, and terms are joined by '+'."
        )

    def _with_stand_ins(self, span: Span, columns: dict[str, int], keywords: bool) -> str:
        def stand_in(label: str, match: re.Match[str]) -> str:
            if label not in self._positions:
                raise _part(span, match).error(self._not_found(label))
            name = f"{_COLUMN}{self._positions[label]}"
            columns[name] = self._positions[label]
            return f" {name}"

        def rewrite(match: re.Match[str]) -> str:
            if match["quoted"]:
                return stand_in(self._literal(match["quoted"], _part(span, match)), match)
            if match["backticked"]:
                return stand_in(match["backticked"][1:-1].replace("``", "`"), match)
            if match["comment"]:
                raise _part(span, match).error(
                    "A formula cannot hold comments. Remove this, or put the name in backticks."
                )
            if match["name"] == "as.factor":
                return match.group().removeprefix("as.")
            if match["dot"]:
                refuse_typography(span)
                raise _part(span, match).error(
                    "The dot stands for whole terms on the right-hand side, and cannot be an "
                    "outcome or go inside a function. Name the columns, or transform the data."
                )
            if match["name"] and (label := self._leading_label(match, keywords)):
                return stand_in(label, match) + match.group()[len(label) :]
            if match["membership"]:
                return f" @ {runtime.IN} @ "
            return "**" if match["power"] else match.group()

        return _PIECE.sub(rewrite, span.text)

    def _leading_label(self, match: re.Match[str], keywords: bool) -> str | None:
        """The longest label that a dotted name starts with. What is called is no column."""
        parts = match["name"].split(".")
        for count in range(len(parts) - bool(match["use"]), 0, -1):
            label = ".".join(parts[:count])
            is_module = label == "np" and len(parts) > 1
            is_syntax = keyword.iskeyword(label) and not keywords
            if label in self._positions and not is_module and not is_syntax:
                return label
        return None

    def _literal(self, text: str, span: Span) -> str:
        if text.isidentifier() and text in self._namespace:
            return str(self._namespace[text])
        try:
            return str(ast.literal_eval(text))
        except (SyntaxError, ValueError):
            raise span.error('Q() takes a label in quotes, as in Q("my col").') from None

    def _outside(self, span: Span, tree: ast.AST, columns: dict[str, int]) -> dict[str, Any]:
        nodes = list(ast.walk(tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        called = {
            node.func.id
            for node in nodes
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        return {
            name: self._look_up(name, name in called, span)
            for name in sorted(_names(tree) - bound - columns.keys() - {runtime.IN})
        }

    def _look_up(self, name: str, called: bool, span: Span) -> Any:
        provided = PROVIDED_WHEN_CALLED if called else PROVIDED
        if name in self._namespace:
            value = self._namespace[name]
            # A variable named `scale`, math.log or np.poly is not what the formula means.
            namesakes = (getattr(math, name, patsy.builtins.C), np.poly)
            unfit = not callable(value) or any(value is each for each in namesakes)
            if not (called and name in provided and unfit):
                return value
        if name in provided:
            return provided[name]
        if name == "abs" or (hasattr(builtins, name) and not span.text.isidentifier()):
            return getattr(builtins, name)
        raise self._unknown(name, called, span)

    def _unknown(self, name: str, called: bool, span: Span) -> FormulaError:
        if span.text in self._positions:
            return span.error("Put this column's name in backticks.")
        if called:
            return span.error(
                f"There is no function {name!r} where from_formula was called. Define or "
                "import it, or use NumPy's, as in np.sin(x)."
            )
        dotted = re.search(rf"(?<![\w.]){re.escape(name)}(?:\.\w+)+(?![\w.(])", span.text)
        return span.error(self._not_found(dotted.group() if dotted else name))


def _refuse_other_models(span: Span, tree: ast.expr) -> None:
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        raise other_random_effects(span)
    if isinstance(tree, ast.Tuple):
        raise span.error("Terms are joined by '+', and not by commas. Replace each comma.")
    if isinstance(tree, ast.Call) and getattr(tree.func, "id", None) == "cbind":
        raise span.error(
            "HighDimOLS has one outcome. For several, use HighDimMultiOLS.from_formula."
        )


def _part(span: Span, match: re.Match[str]) -> Span:
    return Span(span.formula, span.start + match.start(), span.start + match.end())
