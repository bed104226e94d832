"""Evaluates the arithmetic that case files use: numbers, matrices, a few functions and indexing."""

from typing import Any

import numpy as np

from oefcore.arrays import Floats, Indices
from oefcore.formats.matlab.source import Token

# A value is a 2-D float array, a string, or a list of rows (a table that holds text or has rows of unequal length).
Value = Any

MAX_CELLS = 50_000_000
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "abs", "exp", "log", "log10")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class UnsupportedError(Exception):
    """The statement is outside what the interpreter takes."""


def scalar(number: float) -> Floats:
    return np.full((1, 1), float(number))


class Evaluator:
    """A recursive-descent reader over one statement's tokens."""

    def __init__(self, variables: dict[str, Value]) -> None:
        self.variables = variables
        self._tokens: list[Token] = []
        self._at = 0
        self._cells_left = MAX_CELLS
        self._ends: list[int] = []

    def start(self, tokens: list[Token]) -> None:
        self._tokens, self._at = tokens, 0

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self) -> Token:
        token = self.next
        if token.kind == "end":
            raise UnsupportedError("it ends too early")
        self._at += 1
        return token

    def accept(self, *signs: str) -> str:
        return self.take().text if self.next.kind == "sign" and self.next.text in signs else ""

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise UnsupportedError(f"expected {sign!r}")

    def spend(self, cells: float) -> None:
        """Count computed cells against the file's allowance, before memory is taken for them."""
        if not 0 <= cells <= self._cells_left:
            raise UnsupportedError(f"the file computes more than the limit of {MAX_CELLS} values")
        self._cells_left -= int(cells)

    def expression(self, in_table: bool = False) -> Value:
        first = self._sum(in_table)
        if not self.accept(":"):
            return first
        low, high = _number(first), _number(self._sum(in_table))
        self.spend(max(high - low + 1, 0))
        return np.arange(low, high + 1e-9)[None, :]

    def subscripts(self, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
        """The rows and columns of `(rows, columns)`, after its opening bracket."""
        chosen = []
        for size, closing in zip(shape, ",)", strict=True):
            self._ends.append(size)
            numbers = np.arange(1, size + 1) if self.accept(":") else numeric(self.expression()).ravel()
            self._ends.pop()
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise UnsupportedError("an index is out of range")
            chosen.append(numbers.astype(np.intp) - 1)
            self.expect(closing)
        self.spend(len(chosen[0]) * len(chosen[1]))
        return chosen[0][:, None], chosen[1][None, :]

    def _sum(self, in_table: bool) -> Value:
        value = self._product(in_table)
        # In a table, "1 -2" is two cells and "1 - 2" is one.
        while not (in_table and self.next.spaced and not self._tokens[self._at + 1].spaced):
            if not (sign := self.accept("+", "-")):
                break
            value = self._apply(sign, value, self._product(in_table))
        return value

    def _product(self, in_table: bool) -> Value:
        value = self._signed(in_table)
        while sign := self.accept("*", "/", ".*", "./"):
            value = self._apply(sign, value, self._signed(in_table))
        return value

    def _signed(self, in_table: bool) -> Value:
        if sign := self.accept("+", "-"):
            return self._apply(sign, scalar(0), self._signed(in_table))
        value = self._atom(in_table)
        while sign := self.accept("^", ".^", "'", ".'"):
            if sign.endswith("'"):
                value = numeric(value).T
            else:
                value = self._apply(
                    sign, value, self._apply(self.accept("+", "-") or "+", scalar(0), self._atom(in_table))
                )
        return value

    def _apply(self, sign: str, left: Value, right: Value) -> Floats:
        left, right = numeric(left), numeric(right)
        one_left, one_right = left.size == 1, right.size == 1
        if not {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}.get(sign, True):
            raise UnsupportedError("matrix algebra is not interpreted")
        if not (one_left or one_right or left.shape == right.shape):
            raise UnsupportedError("the sizes do not match")
        self.spend(max(left.size, right.size))
        return _OPERATORS[sign[-1]](left, right)

    def _atom(self, in_table: bool) -> Value:
        token = self.take()
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "text":
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if token.kind == "name":
            return self._named(token.text, not (in_table and self.next.spaced) and bool(self.accept("(")))
        if token.text == "(":
            value = self.expression()
            self.expect(")")
            return value
        if token.text in "[{":
            return self._table("]" if token.text == "[" else "}")
        raise UnsupportedError(f"unexpected {token.text!r}")

    def _named(self, name: str, called: bool) -> Value:
        if name in self.variables:
            value = self.variables[name]
            return value[self.subscripts(numeric(value).shape)] if called else value
        if called and name in _FUNCTIONS:
            argument = numeric(self.expression())
            self.expect(")")
            self.spend(argument.size)
            return _FUNCTIONS[name](argument)
        if not called and (name in _CONSTANTS or (name == "end" and self._ends)):
            return scalar(self._ends[-1] if name == "end" else _CONSTANTS[name])
        raise UnsupportedError(f"{name} is not known")

    def _table(self, closing: str) -> Value:
        rows: list[list[Value]] = [[]]
        while not self.accept(closing):
            if self.accept(";", "\n"):
                rows.append([])
            elif not self.accept(","):
                if rows[-1] and not self.next.spaced and self._tokens[self._at - 1].text != ",":
                    raise UnsupportedError(f"unexpected {self.next.text!r}")
                rows[-1].append(self.expression(in_table=True))
        rows = [row for row in rows if row]
        if all(isinstance(cell, str) or numeric(cell).size == 1 for row in rows for cell in row):
            return tabulate([[cell if isinstance(cell, str) else cell.item() for cell in row] for row in rows])
        self.spend(sum(numeric(cell).size for row in rows for cell in row))
        try:
            return np.block([[cell for cell in row if cell.size] for row in rows if any(cell.size for cell in row)])
        except ValueError as error:
            raise UnsupportedError("the sizes do not match") from error


def tabulate(rows: list[list[Any]]) -> Value:
    if len({len(row) for row in rows}) > 1 or any(isinstance(cell, str) for row in rows for cell in row):
        return rows
    return np.array(rows, float) if rows else np.empty((0, 0))


def numeric(value: Value) -> Floats:
    if not isinstance(value, np.ndarray):
        raise UnsupportedError("a number or a numeric matrix with rows of equal length is needed")
    return value


def _number(value: Value) -> float:
    if numeric(value).size != 1:
        raise UnsupportedError("a single number is needed")
    return float(value.item())
