"""Interprets the data statements of a MATLAB case file, and refuses every other statement by line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from oefcore.errors import CaseError, Fault
from oefcore.formats.matlab.expressions import Evaluator, UnsupportedError, Value, numeric, scalar, tabulate
from oefcore.formats.matlab.source import Statement, statements, tokens
from oefcore.tables.columns import MAX_ROWS

_PLAIN_TABLE = re.compile(r"([A-Za-z][\w.]*+)\s*+=\s*+\[([-+.,;\s0-9eEInfNa]*+)\]\s*+;?", re.ASCII)
_FUNCTION = re.compile(r"function\b\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=)?")
_ODD_SPACES = re.compile("[\xa0\u2000-\u200b\u202f\u3000]")  # as pasting from a page or a spreadsheet leaves them
_MAX_INTERPRETED_CHARACTERS = 8 * 2**20


def _numbered(names: str, numbers: list[int] | None = None) -> dict[str, int]:
    return dict(zip(names.split(), numbers or range(1, 99), strict=False))


# MATPOWER's column numbers, in the order in which each idx_ function returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


@dataclass
class Script:
    """The fields of the struct that a file fills, and the comment above each."""

    file: str
    fields: dict[str, Value]
    comments: dict[str, str] = field(default_factory=dict)
    strays: list[str] = field(default_factory=list)  # fields of any other struct

    def matrix(self, name: str, width: int, unread: tuple[int, ...] = ()) -> np.ndarray:
        """A numeric table of at least `width` columns, which only the `unread` ones may leave NaN; or an empty one."""
        value = self.fields.get(name, np.empty((0, 0)))
        if not isinstance(value, np.ndarray):
            raise CaseError(Fault(self.file, "must hold numbers only, in rows of equal length", field=name))
        if len(value) > MAX_ROWS:
            raise CaseError(Fault(self.file, f"has more than the limit of {MAX_ROWS} rows", field=name))
        if value.size and value.shape[1] < width:
            raise CaseError(Fault(self.file, f"has {value.shape[1]} columns, but needs {width}", field=name))
        if value.size and (gaps := np.isnan(value[:, :width]) & ~np.isin(np.arange(width), unread)).any():
            row, column = np.argwhere(gaps)[0] + 1
            raise CaseError(Fault(self.file, f"row {row}, column {column} is NaN", field=name))
        return value if value.size else np.empty((0, width))

    def spare_columns(self, widths: Mapping[str, int]) -> list[str]:
        """The columns that hold values beyond the known width of each table."""
        found = []
        for name, width in widths.items():
            filled = np.nan_to_num(self.matrix(name, 0)[:, width:]).any(axis=0)
            found += [f"{name}(:, {width + place + 1})" for place in np.flatnonzero(filled)]
        return found

    def number(self, name: str, default: float | None = None) -> float:
        """A positive number."""
        if name not in self.fields and default is not None:
            return default
        value = self.matrix(name, 1)
        if value.size != 1 or not 1e-30 < value.item() < 1e30:
            raise CaseError(Fault(self.file, "must be given, as one positive number", field=name))
        return float(value.item())


def read_script(source: str, file: str) -> Script:
    interpreter = _Interpreter()
    for statement in statements(_ODD_SPACES.sub(" ", source)):
        try:
            with np.errstate(all="ignore"):
                interpreter.run(statement)
        except (UnsupportedError, RecursionError) as error:
            reason = error if isinstance(error, UnsupportedError) else "it nests too deeply"
            message = f"cannot interpret {statement.code.splitlines()[0][:60]!r}: {reason}"
            raise CaseError(Fault(file, message, f"line {statement.line}")) from None
        if interpreter.returned:
            break
    if interpreter.branches:
        raise CaseError(Fault(file, "an if has no end"))
    dotted = [name for name in interpreter.variables if "." in name]
    structs = [name.partition(".")[0] for name in dotted]
    main = interpreter.output if interpreter.output in structs else max(set(structs) or {""}, key=structs.count)
    own = {name: name.partition(".")[2] for name in dotted if name.startswith(main + ".")}
    return Script(
        file,
        {short: interpreter.variables[name] for name, short in own.items()},
        {short: interpreter.comments.get(name, "") for name, short in own.items()},
        [name for name in dotted if name not in own],
    )


class _Interpreter:
    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.comments: dict[str, str] = {}
        self.output: str | None = None
        self.branches: list[bool] = []  # whether each open if is being taken
        self.returned = False
        self._reader = Evaluator(self.variables)
        self._characters = 0

    def run(self, statement: Statement) -> None:
        if header := _FUNCTION.match(statement.code):
            if self.variables or self.output is not None:
                raise UnsupportedError("a file may hold one function only")
            self.output = header[1] or ""
        elif not (all(self.branches) and self._plain_table(statement)):
            self._characters += len(statement.code)
            if self._characters > _MAX_INTERPRETED_CHARACTERS:
                raise UnsupportedError("the file has more than the limit of 8 MiB outside plain numeric tables")
            self._reader.start(tokens(statement.code))
            while self._reader.next.kind != "end" and not self.returned:
                if not self._reader.accept(";", ",", "\n"):
                    self._one(statement)

    def _plain_table(self, statement: Statement) -> bool:
        """The fast way for what nearly all of a file is."""
        if not (match := _PLAIN_TABLE.fullmatch(statement.code)):
            return False
        lines = match[2].replace(",", " ").replace(";", "\n").split("\n")
        if len(lines) > 3 * MAX_ROWS:
            raise UnsupportedError(f"it has more than the limit of {MAX_ROWS} rows")
        rows = [cells for line in lines if (cells := line.split())]
        try:
            if len({len(row) for row in rows}) == 1:
                self.variables[match[1]] = np.array(rows, float)
            else:
                self.variables[match[1]] = tabulate([[float(cell) for cell in row] for row in rows])
        except ValueError:
            return False
        self.comments[match[1]] = statement.comment
        return True

    def _one(self, statement: Statement) -> None:
        reader, live = self._reader, all(self.branches)
        token = reader.take()
        if token.text == "if" and live:
            condition = numeric(reader.expression())
            self.branches.append(bool(condition.size and condition.all()))
        elif token.text in ("if", "for", "while", "switch", "try") and not live:
            self.branches.append(False)
        elif token.text == "else" and self.branches:
            self.branches[-1] = not self.branches[-1]
        elif token.text in ("end", "endif", "endfunction"):
            self.branches[-1:] = []
        elif token.text == "elseif":
            raise UnsupportedError("elseif is not interpreted")
        elif not live:
            self._skip(token.text)
        elif token.text == "return":
            self.returned, self.branches = True, []
        elif token.text == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables.update({name: scalar(number) for name, number in constants.items()})
        elif token.text == "[":
            self._column_numbers()
        elif token.kind == "name" and reader.next.text in ("=", "("):
            self._assign(token.text)
            self.comments.setdefault(token.text, statement.comment)
        else:
            raise UnsupportedError("only assignments of data are interpreted")
        if live and token.text != "else" and reader.next.text not in ("", ";", ",", "\n"):
            raise UnsupportedError(f"unexpected {reader.next.text!r}")

    def _skip(self, first: str) -> None:
        depth = int(first == "[")
        while self._reader.next.kind != "end" and (depth or self._reader.next.text not in (";", ",", "\n")):
            text = self._reader.take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))

    def _column_numbers(self) -> None:
        names = []
        while not self._reader.accept("]"):
            if not self._reader.accept(","):
                names.append(self._reader.take().text)
        self._reader.expect("=")
        if (function := self._reader.take().text) not in INDEX_FUNCTIONS:
            raise UnsupportedError(f"{function} is not known")
        self.variables.update(zip(names, map(scalar, INDEX_FUNCTIONS[function].values()), strict=False))

    def _assign(self, name: str) -> None:
        reader = self._reader
        if not reader.accept("("):
            reader.expect("=")
            self.variables[name] = reader.expression()
            return
        if name not in self.variables:
            raise UnsupportedError(f"{name} is not known")
        reader.spend(numeric(self.variables[name]).size)
        target = self.variables[name].copy()
        rows, columns = reader.subscripts(target.shape)
        reader.expect("=")
        value, shape = numeric(reader.expression()), (rows.size, columns.size)
        if (
            value.size != 1 and sorted(value.shape) != sorted(shape)
            if 1 in shape
            else value.shape not in (shape, (1, 1))
        ):
            raise UnsupportedError("the sizes do not match")
        target[rows, columns] = value if value.size == 1 else value.reshape(shape)
        self.variables[name] = target
