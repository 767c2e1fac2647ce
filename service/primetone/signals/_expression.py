"""A formula in t, compiled for the stack machine of expression.cu. It is never run
by Python: only its syntax tree is read, against a whitelist."""

import ast
import cmath
import math
import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._errors import InputError, shown
from ..grids._grid import WIDEST_BAND
from ..grids._layout import Layout
from ._base import Feed, Signal, Traits

_OPERATIONS = (
    *("push", "time", "angle", "add", "subtract", "multiply", "divide", "raise", "raise_whole"),
    *("negate", "exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("abs", "real", "imag", "conj", "sign"),
)
_FUNCTIONS = _OPERATIONS[_OPERATIONS.index("exp") :]
_PERIODIC = {"sin": 0, "cos": 0, "tan": 0, "exp": 1, "sinh": 1, "cosh": 1, "tanh": 1}  # power of i
_BINARY = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "raise",
}
_STACK_DEPTH = 32
_LONGEST = 100_000

_Program = list[tuple[str, float, float]]


class _Term(NamedTuple):
    """`factor * pi**pis * i**turns * t**degree`, held exactly."""

    factor: Fraction
    pis: int = 0
    turns: int = 0
    degree: int = 0

    def times(self, other: "_Term") -> "_Term":
        turns = self.turns + other.turns
        factor = self.factor * other.factor * (-1 if turns > 1 else 1)
        if factor.numerator.bit_length() + factor.denominator.bit_length() > 8192:
            raise OverflowError("a constant has too many digits")
        return _Term(factor, self.pis + other.pis, turns % 2, self.degree + other.degree)

    def inverse(self) -> "_Term":
        return _Term((-1) ** self.turns / self.factor, -self.pis, self.turns, -self.degree)


_NAMES = {
    "t": _Term(Fraction(1), degree=1),
    "pi": _Term(Fraction(1), pis=1),
    "i": _Term(Fraction(1), turns=1),
    "j": _Term(Fraction(1), turns=1),
    "e": _Term(Fraction(math.e)),
}
_MINUS = _Term(Fraction(-1))


class _Sum(NamedTuple):
    """Exact terms, plus parts that only the machine can evaluate."""

    terms: tuple[_Term, ...] = ()
    parts: tuple[_Program, ...] = ()

    def program(self, period: int | None = None) -> _Program:
        """With `period`, the value is needed only modulo `2*pi*i**period`."""
        pieces = [*(_term_program(term, period) for term in self.terms), *self.parts]
        program = list(pieces[0]) if pieces else [("push", 0.0, 0.0)]
        for piece in pieces[1:]:
            program += [*piece, ("add", 0, 0)]
        return program

    def plus(self, other: "_Sum") -> "_Sum":
        factors: dict[tuple[int, int, int], Fraction] = {}
        for term in self.terms + other.terms:
            factors[term[1:]] = factors.get(term[1:], 0) + term.factor
        return _Sum(tuple(_Term(f, *rest) for rest, f in factors.items()), self.parts + other.parts)

    def times(self, term: _Term) -> "_Sum":
        scale = [*_term_program(term, None), ("multiply", 0.0, 0.0)]
        parts = (_Sum((), self.parts).program() + scale,) if self.parts else ()
        return _Sum(tuple(own.times(term) for own in self.terms), parts)

    @property
    def single(self) -> _Term | None:
        if len(self.terms) != 1 or self.parts:
            return None
        term = self.terms[0]
        bits = term.factor.numerator.bit_length() + term.factor.denominator.bit_length()
        return term if bits < 400 and abs(term.pis) + abs(term.degree) < 16 else None


def _term_program(term: _Term, period: int | None) -> _Program:
    cycles = term.factor / 2
    if term[1:] == (1, period, 1) and cycles.denominator == 1 and abs(cycles) <= WIDEST_BAND:
        return [("angle", float(cycles), 0), *([("push", 0, 1), ("multiply", 0, 0)] * term.turns)]
    value = float(term.factor) * math.pi**term.pis * 1j**term.turns
    program: _Program = [("push", value.real, value.imag)]
    if term.degree:
        program += [("time", 0, 0), ("raise_whole", term.degree, 0), ("multiply", 0, 0)]
    return program


def _binary(operation: str, left: _Sum, right: _Sum) -> _Sum:
    a, b = left.single, right.single
    if operation in ("add", "subtract"):
        return left.plus(right if operation == "add" else right.times(_MINUS))
    if operation == "multiply" and b:
        return left.times(b)
    if operation == "multiply" and a:
        return right.times(a)
    if operation == "divide" and b:
        return left.times(b.inverse())
    if operation == "raise" and a == _NAMES["e"]:
        return _call("exp", right)
    if operation == "raise" and b and b[1:] == (0, 0, 0) and b.factor.denominator == 1:
        if a and a[1:] == (0, 0, 0) and abs(b.factor) <= 64:
            return _Sum((_Term(a.factor ** int(b.factor)),))
        if abs(b.factor) <= WIDEST_BAND:
            return _Sum((), ([*left.program(), ("raise_whole", float(b.factor), 0)],))
    return _Sum((), ([*left.program(), *right.program(), (operation, 0, 0)],))


def _call(function: str, argument: _Sum) -> _Sum:
    return _Sum((), ([*argument.program(_PERIODIC.get(function)), (function, 0, 0)],))


def _compile(node: ast.expr) -> _Sum:
    chain = []
    while isinstance(node, ast.BinOp) and type(node.op) in _BINARY:  # long sums need no recursion
        chain.append((_BINARY[type(node.op)], node.right))
        node = node.left
    value = _operand(node)
    for operation, right in reversed(chain):
        value = _binary(operation, value, _compile(right))
    return value


def _operand(node: ast.expr) -> _Sum:
    match node:
        case ast.Constant(value=int() as number) if not isinstance(number, bool):
            return _Sum((_Term(Fraction(number)),))
        case ast.Constant(value=float() | complex() as number) if cmath.isfinite(number):
            return _Sum(
                (_Term(Fraction(repr(number.real + number.imag)), turns=bool(number.imag)),)
            )
        case ast.Name(id=name) if name in _NAMES:
            return _Sum((_NAMES[name],))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _compile(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _compile(operand).times(_MINUS)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _call(name, _compile(argument))
    raise InputError(
        f"the expression cannot contain {shown(ast.unparse(node))}; it may use numbers, "
        f"{', '.join(_NAMES)}, + - * / ** and {', '.join(_FUNCTIONS)}"
    )


def _stack_depth(program: _Program) -> int:
    depth = deepest = 0
    for operation, _, _ in program:
        depth += (operation in _OPERATIONS[:3]) - (operation in _BINARY.values())
        deepest = max(deepest, depth)
    return deepest


class Expression(Signal):
    """A formula in `t`, which runs from 0 to 1 over one period.

    It may use numbers, `t`, `pi`, `e`, `i` or `j`, `+ - * /`, `**` or `^`, and the functions exp,
    log, sqrt, sin, cos, tan, sinh, cosh, tanh, abs, real, imag, conj and sign. A phase
    `2*pi*w*t` with a whole `w` is reduced in integers, so it is exact at any bandwidth.

    >>> primetone.sfft(primetone.Expression("cos(2*pi*999*t)"), k=2, bandwidth=10**6).frequencies
    array([-999,  999])
    """

    _traits = Traits("expression")
    _is_formula = True

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST:
            raise InputError(f"the expression must be text of 1 to {_LONGEST:,} characters")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
            program = _compile(tree.body).program()
        except SyntaxError as error:
            raise InputError(f"the expression is not well formed: {error.msg}") from None
        except (RecursionError, MemoryError):
            raise InputError("the expression is nested too deeply; simplify it") from None
        except ZeroDivisionError:
            raise InputError("the expression divides by zero") from None
        except (OverflowError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"the expression cannot be evaluated: {error}") from None
        if _stack_depth(program) > _STACK_DEPTH:
            raise InputError(f"the expression is nested more than {_STACK_DEPTH} deep; simplify it")
        steps = [(_OPERATIONS.index(operation), a, b) for operation, a, b in program]
        self._data = np.concatenate([[len(steps)], np.ravel(steps)], dtype=np.float64)
        self._effort = 12.0 * len(steps)

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        return "sample_expression", (), (self._data,)
