"""Arithmetic expressions from a config file, parsed into NumPy calls and never executed."""

import ast
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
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


Values = Mapping[str, Array | float]
Term = Array | Callable[[Values], Array]  # a value that is known, or how to work it out


class Expression:
    """A formula in the named variables. A comparison is 1 where it holds and 0 elsewhere.

    What depends only on the variables that are `fixed` is worked out once.
    """

    def __init__(self, text: str, variables: Collection[str], fixed: Values | None = None) -> None:
        self.text = text
        self._names = list(variables)
        self._known = {n: v for n, v in _CONSTANTS.items() if n not in variables} | {
            **(fixed or {})
        }
        try:
            tree = ast.parse(text.strip(), mode="eval").body
            with np.errstate(all="ignore"):
                self._term = self._compiled(tree)
            self(dict.fromkeys(variables, 1.0))
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise InputError(f"cannot read the expression {text[:80]!r}: {error}") from None
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        self.variables = names & set(variables)

    def __call__(self, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return self._term(values) if callable(self._term) else self._term.copy()

    def _compiled(self, node: ast.expr) -> Term:
        def apply(function: Callable[..., Any], *arguments: ast.expr) -> Term:
            return _applied(function, *map(self._compiled, arguments))

        match node:
            case ast.Constant(value=int() | float() as number):
                return np.asarray(float(number))
            case ast.Name(id=name) if name in self._known:
                return np.asarray(self._known[name], float)
            case ast.Name(id=name) if name in self._names:
                return partial(_looked_up, name)
            case ast.Name(id=name):
                problem = (
                    f"unknown name {name!r}. {nearest_hint(name, [*_CONSTANTS, *self._names])}"
                )
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.BinOp(op=ast.BitXor()):
                problem = "write a power with **, not ^."
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], operand)
            case ast.Compare(left, tests, rights) if all(type(t) in _OPERATORS for t in tests):
                links = zip(tests, [left, *rights], rights, strict=False)
                holds = [apply(_OPERATORS[type(test)], a, b) for test, a, b in links]
                return reduce(partial(_applied, np.multiply), holds)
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


def _looked_up(name: str, values: Values) -> Array:
    return np.asarray(values[name], float)


def _applied(function: Callable[..., Any], *terms: Term) -> Term:
    term = partial(_worked_out, function, terms)
    return term if any(map(callable, terms)) else term({})


def _worked_out(function: Callable[..., Any], terms: tuple[Term, ...], values: Values) -> Array:
    return np.asarray(function(*[own(values) if callable(own) else own for own in terms]), float)
