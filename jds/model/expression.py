"""The variables of a formula: columns, arithmetic and a list of functions.

The text is parsed and the tree walked here. It is never handed to `eval`.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from formulaic import transforms

from jds.errors import InputError
from jds.survey.table import NUMBER, Table

NAME = r"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.]*"
MOST_DEGREE = 10
_TOKEN = re.compile(rf"(?P<name>{NAME})|(?P<number>\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)|\S")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_OUTERMOST = ("factor", "poly", "offset")
_FUNCTIONS = (*_ELEMENTWISE, "scale", *_OUTERMOST)
_AS_NUMBER = "Correct it, or list the column under factors if its values are levels."


@dataclass(frozen=True)
class Variable:
    """One operand of a formula, such as `State`, `log(depth + 1)` or `poly(day, 2)`."""

    label: str
    function: str | None = field(compare=False)  # one of _OUTERMOST
    tree: ast.expr = field(compare=False)  # its argument, or the whole; names are column names
    degree: int = field(default=1, compare=False)

    def factor_column(self, table: Table) -> str | None:
        """The column whose levels this variable is, if it is a factor in `table`."""
        if not isinstance(self.tree, ast.Name) or self.function in ("poly", "offset"):
            return None
        name = table.require(self.tree.id)
        return name if self.function == "factor" or not table.is_numeric(name) else None

    def evaluate(self, table: Table, state: dict[Any, Any]) -> np.ndarray:
        """As (rows, degree). scale() and poly() fill an empty `state`, or replay a full one."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(_evaluate(self.tree, table, state), len(table))
            table.refuse(
                ~np.isfinite(values),
                None,
                f"{self.label} is not a finite number. Correct the data, or change the formula.",
            )
            if self.function != "poly":
                return values[:, None]
            if "poly" not in state and len(np.unique(values)) <= self.degree:
                raise InputError(
                    f"{self.label} needs more distinct values than its degree. Lower it."
                )
            return np.asarray(
                transforms.poly(values, self.degree, _state=state.setdefault("poly", {}))
            )


def parse_variable(text: str) -> Variable:
    """Raises SyntaxError, with the reason, for anything outside the language."""
    tokens = list(_TOKEN.finditer(text))
    names = [token[0].strip("`") for token in tokens]
    source = " ".join(f"v{i}" if token["name"] else token[0] for i, token in enumerate(tokens))
    try:
        tree = ast.parse(source.replace("* *", "**").replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SyntaxError(f"{text} is not arithmetic on columns") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    label = "".join(token[0] for token in tokens).replace(",", ", ").replace("`", "")

    function, degree = _called(tree) if _called(tree) in _OUTERMOST else None, 1
    if function and isinstance(tree, ast.Call):
        arguments = tree.args + [word.value for word in tree.keywords if word.arg == "degree"]
        if function == "poly":
            degree = _degree(arguments)
        if len(tree.args) + len(tree.keywords) != (2 if function == "poly" else 1) or not tree.args:
            raise SyntaxError(f"{label} has the wrong number of arguments")
        tree = tree.args[0]
        if function == "factor" and not isinstance(tree, ast.Name):
            raise SyntaxError("factor() takes the name of one column")
    _check(tree)
    return Variable(label, function, tree, degree)


def _called(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _degree(arguments: list[ast.expr]) -> int:
    degree = getattr(arguments[1], "value", None) if len(arguments) == 2 else None
    if type(degree) is not int or not 1 <= degree <= MOST_DEGREE:
        raise SyntaxError(f"poly() takes a variable and a degree from 1 to {MOST_DEGREE}")
    return degree


def _check(node: ast.expr) -> None:
    match node:
        case ast.Name():
            pass
        case ast.Constant(value) if NUMBER.fullmatch(repr(value)) and len(repr(value)) < 50:
            pass
        case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
            _check(left)
            _check(right)
        case ast.UnaryOp(operator, operand) if type(operator) in _ARITHMETIC:
            _check(operand)
        case ast.Call(ast.Name(name), [argument], []) if name in (*_ELEMENTWISE, "scale"):
            _check(argument)
        case _:
            raise SyntaxError(
                "it may hold only columns, numbers, + - * / ^ and these functions of one "
                f"argument: {', '.join(_FUNCTIONS)} (poly also takes a degree; the last three "
                "cannot be nested)"
            )


def _evaluate(node: ast.expr, table: Table, state: dict[Any, Any]) -> Any:
    match node:
        case ast.Name(name):
            column = table.require(name)
            values = table.numbers(column, _AS_NUMBER)
            table.refuse(np.isnan(values), column, "the covariate is missing. Fill it in.")
            return values
        case ast.BinOp(left, operator, right):
            operands = _evaluate(left, table, state), _evaluate(right, table, state)
            return _ARITHMETIC[type(operator)](*operands)
        case ast.UnaryOp(operator, operand):
            return _ARITHMETIC[type(operator)](_evaluate(operand, table, state))
        case ast.Call(ast.Name("scale"), [argument]):
            values = np.broadcast_to(_evaluate(argument, table, state), len(table))
            return transforms.scale(values, _state=state.setdefault(ast.dump(argument), {}))
        case ast.Call(ast.Name(name), [argument]):
            return _ELEMENTWISE[name](_evaluate(argument, table, state))
    return float(ast.literal_eval(node))
