"""R-style formulas. formulaic expands the operators, and sees only placeholders for variables."""

import ast
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import formulaic

from jds.errors import InputError
from jds.model.expression import NAME, Variable, parse_variable

MOST_CHARACTERS = 5_000
MOST_TERMS = 200
_MOST_EXPANSION = 20_000
_PIECE = re.compile(
    rf"\(\s*1\s*\|(?P<group>[^()|]*)\)|(?P<operator>%in%|[-+*/:^()]|\d+(?![\w.]))|(?P<name>{NAME})|\S"
)

Term = tuple[Variable, ...]


@dataclass(frozen=True)
class Formula:
    part: str
    intercept: bool
    terms: tuple[Term, ...]  # in order of their number of variables
    offsets: tuple[Variable, ...]
    group: tuple[str, ...]  # the columns that label the sites of a site effect

    @property
    def is_constant(self) -> bool:
        return self.intercept and not self.terms and not self.offsets


def term_label(term: Term) -> str:
    return ":".join(variable.label for variable in term)


def same_term(written: str, label: str) -> bool:
    """Whether a user's spelling means this term: spaces and the order of factors do not count."""

    def pieces(text: str) -> list[str]:
        return sorted("".join(text.replace("`", "").split()).split(":"))

    return pieces(written) == pieces(label)


def parse_formula(text: str, part: str) -> Formula:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"The {part} formula is over the limit of {MOST_CHARACTERS:,} characters.")
    try:
        return _parse(unicodedata.normalize("NFC", text).strip().removeprefix("~"), part)
    except (SyntaxError, RecursionError, formulaic.errors.FormulaicError) as error:
        reason = (
            error.msg if type(error) is SyntaxError else "its operators or brackets are misplaced"
        )
        raise InputError(
            f"The {part} formula {text!r:.200} cannot be used: {reason}. "
            'A formula reads like "habitat + log(depth)".'
        ) from None


def _parse(text: str, part: str) -> Formula:
    operands: dict[Variable | tuple[str, ...], str] = {}
    skeleton = " ".join(
        piece if isinstance(piece, str) else operands.setdefault(piece, f"v{len(operands)}")
        for piece in _pieces(text)
    )
    _check_expansion(skeleton)
    by_name = {name: operand for operand, name in operands.items()}
    intercept, terms, offsets, groups = False, [], [], []
    for expanded in formulaic.Formula(skeleton):
        names = [factor.expr for factor in expanded.factors]
        if names == ["1"]:
            intercept = True
            continue
        if not set(names) <= set(by_name):
            raise SyntaxError("a number stands outside I()")
        members = [by_name[name] for name in sorted(names, key=list(by_name).index)]
        plain = [m for m in members if isinstance(m, Variable) and m.function != "offset"]
        if len(plain) == len(members):
            terms.append(tuple(plain))
        elif len(members) > 1:
            raise SyntaxError("an offset or a site effect cannot be part of an interaction")
        elif isinstance(members[0], Variable):
            offsets.append(members[0])
        else:
            groups.append(members[0])
    if len(groups) > (part == "density"):
        raise SyntaxError("a model takes one site effect, in the density formula")
    if not (intercept or terms) or len(terms) > MOST_TERMS:
        raise SyntaxError(f"it needs an intercept or a term, and at most {MOST_TERMS} terms")
    return Formula(part, intercept, tuple(terms), tuple(offsets), groups[0] if groups else ())


def _pieces(text: str) -> Iterator[str | Variable | tuple[str, ...]]:
    """Operators as text, variables, and the grouping columns of site effects."""
    at = 0
    while piece := _PIECE.search(text, at):
        at = piece.end()
        if piece["operator"]:
            yield piece[0]
        elif piece["name"]:
            at = _end_of_call(text, at)
            yield parse_variable(text[piece.start() : at])
        elif piece["group"] is not None:
            if not re.fullmatch(rf"\s*(?:{NAME})\s*(?::\s*(?:{NAME})\s*)*", piece["group"]):
                raise SyntaxError("a site effect is written (1 | site) or (1 | region:site)")
            yield tuple(name.strip("`") for name in re.findall(NAME, piece["group"]))
        elif piece[0] == "|":
            raise SyntaxError("the only random effect is an intercept, written (1 | site)")
        else:
            raise SyntaxError(
                f"{piece[0]!r} has no meaning here (put `backticks` round an unusual column name)"
            )


def _end_of_call(text: str, at: int) -> int:
    """Past the brackets that follow a name, if any do."""
    if not text[at:].lstrip().startswith("("):
        return at
    depth = 0
    for mark in re.compile(r"`[^`]*`|[()]").finditer(text, at):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if depth == 0:
            return mark.end()
    raise SyntaxError("a bracket is not closed")


def _check_expansion(skeleton: str) -> None:
    """Bound the terms before they are expanded, since a short formula can stand for billions."""

    def size(node: ast.expr) -> int:
        match node:
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))):
                found = size(left) ** min(power, 20) + power
            case ast.BinOp(_, ast.Pow()):
                raise SyntaxError("^ takes a whole number; write a square as I(x^2)")
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                found = size(left) + size(right)
            case ast.BinOp(left, ast.MatMult(), right):
                found = size(left) * size(right)
            case ast.BinOp(left, _, right):
                found = (size(left) + 1) * (size(right) + 1) - 1
            case ast.UnaryOp(_, operand):
                found = size(operand)
            case _:
                found = 1
        if found > _MOST_EXPANSION:
            raise SyntaxError(f"it expands to far more than {MOST_TERMS} terms")
        return found

    if re.search(r"(?<!\))\s\^", skeleton):
        raise SyntaxError("^ crosses bracketed terms; write a square as I(x^2)")
    source = skeleton.replace("^", "**").replace(":", "@").replace("%in%", "/")
    try:
        tree = ast.parse(source or "1", mode="eval").body
    except (SyntaxError, MemoryError):
        raise SyntaxError("its operators or brackets are misplaced") from None
    size(tree)
