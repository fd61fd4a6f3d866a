"""Arithmetic expressions from a config file, parsed into NumPy calls and never executed."""

import ast
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from blackbox.contract import Array
from blackbox.errors import InputError, nearest_hint

_CONSTANTS = {"pi": np.pi, "e": np.e}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "floor")
    },
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Expression:
    """A formula in the named variables. A comparison is 1 where it holds and 0 elsewhere."""

    def __init__(self, text: str, variables: Collection[str]) -> None:
        self.text = text
        try:
            self._tree = ast.parse(text.strip(), mode="eval").body
            self(dict.fromkeys(variables, 1.0))
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise InputError(f"cannot read the expression {text[:80]!r}: {error}") from None
        names = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        self.variables = names & set(variables)

    def __call__(self, values: Mapping[str, Array | float]) -> Array:
        with np.errstate(all="ignore"):
            return self._evaluate(self._tree, {**_CONSTANTS, **values})

    def _evaluate(self, node: ast.expr, values: Mapping[str, Array | float]) -> Array:
        def apply(function: Callable[..., Any], *arguments: ast.expr) -> Array:
            return np.asarray(function(*(self._evaluate(a, values) for a in arguments)), float)

        match node:
            case ast.Constant(value=int() | float() as number):
                return np.asarray(float(number))
            case ast.Name(id=name) if name in values:
                return np.asarray(values[name], float)
            case ast.Name(id=name):
                problem = f"unknown name {name!r}. {nearest_hint(name, values)}"
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.BinOp(op=ast.BitXor()):
                problem = "write a power with **, not ^."
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], operand)
            case ast.Compare(left, tests, rights) if all(type(t) in _OPERATORS for t in tests):
                holds = np.ones(())
                for test, a, b in zip(tests, [left, *rights], rights, strict=False):
                    holds = holds * apply(_OPERATORS[type(test)], a, b)
                return holds
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                function, count = _FUNCTIONS[name]
                if len(arguments) == count:
                    return apply(function, *arguments)
                problem = f"{name} takes {count} argument(s)."
            case ast.Call(ast.Name(id=name), _, []):
                problem = f"unknown function {name!r}. {nearest_hint(name, _FUNCTIONS)}"
            case _:
                problem = (
                    f"{ast.unparse(node)!r} is not allowed. Use numbers, + - * / % **, < <= > >= "
                    f"and the functions {', '.join(_FUNCTIONS)}."
                )
        raise InputError(f"in the expression {self.text!r}: {problem}")
