"""The formulas of rateParam lines. They are parsed into trees of arithmetic, and never run."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.prediction.description import Formula

# A number, the name of a parameter, or a NumPy function followed by its operands.
Tree: TypeAlias = float | str | tuple[Any, ...]

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in ("exp", "log", "log10", "sqrt", "abs", "power", "sin", "cos", "tan", "tanh", "atan")
} | {"pow": np.power, "fabs": np.abs, "min": np.minimum, "max": np.maximum}
_MOST_TERMS = 2000
_MOST_DEPTH = 200


def parse(text: str, arguments: Sequence[str], look_up: Callable[[str], Tree]) -> Tree:
    """The tree of a formula in which @0, @1, … or their names stand for `arguments`."""
    source = re.sub(r"@(\d{1,4})|\bx\[(\d{1,4})\]", lambda m: f"_{int(m[1] or m[2])}", text)
    source = re.sub(r"\b(TMath|std)::", "", source).replace("^", "**")
    names = {name: name for name in arguments} | {f"_{i}": x for i, x in enumerate(arguments)}

    def convert(node: ast.expr, depth: int) -> Tree:
        if depth > _MOST_DEPTH:
            raise RecursionError
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in names:
                return look_up(names[name])
            case ast.UnaryOp(op=op, operand=operand):
                function, operands = _OPERATORS.get(type(op)), [operand]
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ):
                function, operands = _OPERATORS.get(type(op)), [left, right]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                function = _FUNCTIONS.get(name.lower())
            case _:
                function, operands = None, []
        if function is None or function.nin != len(operands):
            part = re.sub(r"\b_(\d)", r"@\1", ast.unparse(node))
            raise InputError(
                f"The formula has {part!r}, which is not understood. It may use its "
                f"{len(arguments)} arguments, numbers, + - * / ^ < >, and {', '.join(_FUNCTIONS)}."
            )
        return function, *(convert(operand, depth + 1) for operand in operands)

    try:
        return convert(ast.parse(source, mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise InputError(
            f"The formula {text[:200]!r} cannot be read. Write it without spaces, as in (@0*@1/@2)."
        ) from None


def as_formula(tree: Tree) -> Formula:
    """The factor that a tree computes."""
    leaves = [leaf for _, leaf in zip(range(_MOST_TERMS + 1), _leaves(tree), strict=False)]
    if len(leaves) > _MOST_TERMS:
        raise InputError(f"The formula has more than {_MOST_TERMS} terms. Simplify it.")
    names = tuple(dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, str)))
    if not names:
        raise InputError("The formula uses none of its arguments. Put the number in the rate.")
    return Formula(_Function(tree, names), names)


@dataclass(frozen=True)
class _Function:
    """A tree as a function that can be pickled, for toys in other processes."""

    tree: Tree
    names: tuple[str, ...]

    def __call__(self, *values: Floats) -> Floats:
        return _value(self.tree, dict(zip(self.names, values, strict=True)))


def _value(tree: Tree, values: dict[str, Floats]) -> Floats:
    if isinstance(tree, tuple):
        return np.asarray(tree[0](*(_value(operand, values) for operand in tree[1:])), dtype=float)
    return values[tree] if isinstance(tree, str) else np.asarray(tree)


def _leaves(tree: Tree) -> Iterator[float | str]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _leaves(operand)
    else:
        yield tree
