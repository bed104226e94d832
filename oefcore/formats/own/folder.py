"""Case folders, and workbooks with a sheet per table."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from oefcore.case.case import TABLES
from oefcore.case.settings import SETTINGS
from oefcore.elements import POWER_TABLES
from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.matpower.grid import read_power_file
from oefcore.formats.own.keyed_tables import periods_sheet
from oefcore.formats.own.sheets import Sheet, heading, settle_decimals, sheet_from_rows, sheet_from_text
from oefcore.formats.own.workbook import read_workbook
from oefcore.formats.psse.costs import add_psse
from oefcore.formats.text import read_bytes, read_text, user_path

FORMATS = (1, 2, 3)  # each table, column and setting states the first that has it
_READING_OPTIONS = ("power", "encoding", "decimal")


def check_format(version: Any, file: str) -> None:
    if version not in FORMATS:
        raise CaseError(
            Fault(file, f"is {version!r}, but this release reads format 1, 2 or 3, given as a number", field="format")
        )


def read_folder(folder: Path) -> Draft:
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise CaseError(Fault(str(folder), f"cannot be read: {error.strerror}")) from error
    draft = Draft(folder.resolve().name, files={name: f"{name}.csv" for name in TABLES})
    toml = next((path for path in files if path.name.lower() == "case.toml"), None)
    tables = [
        path for path in files if path.suffix.lower() in (".csv", ".tsv", ".txt") and heading(path.stem) in TABLES
    ]
    books = [path for path in files if path.suffix.lower() == ".xlsx"]
    if len(books) == 1 and not tables:
        return read_book(read_bytes(books[0]), books[0], toml)
    if toml is None:
        raise CaseError(Fault(str(folder / "case.toml"), "no such file, so this is not a case folder"))
    options = _take_settings(draft, _read_toml(toml), toml.name)
    strays = [path.name for path in files if path.suffix.lower() in (".csv", ".xlsx") and path not in tables]
    draft.left_out(draft.name, "files that are not case tables were left out", strays)
    sheets: dict[str, Sheet | None] = {}
    for path in tables:
        name = heading(path.stem)
        if name in sheets:
            draft.faults.append(Fault(path.name, f"a second file for the table {name}"))
        sheets[name], draft.files[name] = None, path.name
        try:
            text = read_text(path, options.get("encoding"))
            sheet = sheets[name] = _sheet(name, text.content, path.name)
        except CaseError as error:
            draft.absorb(error)
            continue
        if text.guessed:
            odd = [cell for cell in sheet.columns[TABLES[name].key] if not cell.isascii()]
            draft.left_out(path.name, "not UTF-8; unless case.toml sets encoding, ids are read as Windows-1252", odd)
    return _assemble(draft, sheets, options, folder)


def read_book(data: bytes, path: Path, toml: Path | None = None) -> Draft:
    book = read_workbook(data, path.name)
    draft = Draft(path.stem, files={name: f"{path.name}, sheet {name}" for name in TABLES})
    titles = {title: heading(title).removesuffix(".csv").removesuffix(".toml") for title in book}
    own = next((title for title, name in titles.items() if name in ("case", "settings")), None)
    if own is not None:
        file = f"{path.name}, sheet {own}"
        options = _take_settings(draft, _settings_rows(book[own], file), file)
    elif (toml := toml or path.with_name("case.toml")).is_file():
        options = _take_settings(draft, _read_toml(toml), toml.name)
    else:
        options = {}
        draft.left_out(
            path.name, "no sheet named case and no case.toml, so base_mva is 100 and prices have default limits"
        )
    strays = [title for title, name in titles.items() if name not in TABLES and title != own and book[title]]
    draft.left_out(path.name, "sheets that are not case tables were left out", strays)
    sheets: dict[str, Sheet | None] = {}
    for title, name in titles.items():
        if name in sheets:
            draft.faults.append(Fault(path.name, f"a second sheet for the table {name}"))
        elif name in TABLES:
            sheets[name] = None
            try:
                sheets[name] = _sheet(name, book[title], draft.files[name])
            except CaseError as error:
                draft.absorb(error)
    return _assemble(draft, sheets, options, path.parent)


def _sheet(table: str, content: str | list[list[Any]], file: str) -> Sheet:
    if table == "periods":
        return periods_sheet(content, file)
    return (sheet_from_text if isinstance(content, str) else sheet_from_rows)(content, TABLES[table], file)  # type: ignore[arg-type]


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        given = {heading(key): value for key, value in tomllib.loads(read_text(path).content).items()}
    except CaseError:
        raise
    except (ValueError, RecursionError) as error:
        raise CaseError(Fault(path.name, f"is not valid TOML: {error}")) from error
    if "format" not in given:
        raise CaseError(Fault(path.name, "is missing; write format = 1, or 2 with periods", field="format"))
    return given


def _settings_rows(rows: list[list[Any]], file: str) -> dict[str, Any]:
    """Names down a column with values beside them, or names along a row with values below."""
    known = {"format", *SETTINGS, *_READING_OPTIONS}
    filled = [cells for row in rows if (cells := [cell for cell in row if cell not in (None, "")])]
    if len(filled) == 2 and len(filled[0]) > 1 and all(heading(cell) in known for cell in filled[0]):
        top, below = (row for row in rows if any(cell not in (None, "") for cell in row))
        filled = [[name, value] for name, value in zip(top, below, strict=False) if value not in (None, "")]
    given = {heading(row[0]): row[1] for row in filled if len(row) > 1 and heading(row[1]) != "value"}
    for name, value in given.items():
        if isinstance(value, str) and not isinstance(SETTINGS.get(name), str) and name not in _READING_OPTIONS:
            if re.fullmatch(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*", value):
                raise CaseError(Fault(file, f"the text {value!r} is ambiguous: enter it as a number", field=name))
            with contextlib.suppress(ValueError):  # validation names the setting
                given[name] = float(value)
    return given


def _take_settings(draft: Draft, given: dict[str, Any], file: str) -> dict[str, str]:
    """Put the settings in the draft, and return those that steer the reading."""
    check_format(given.pop("format", 1), file)
    options = {name: given.pop(name) for name in _READING_OPTIONS if name in given}
    for name, value in options.items():
        if not isinstance(value, str) or not value.isprintable() or (name == "decimal" and value not in (".", ",")):
            raise CaseError(Fault(file, 'must be "." or ","' if name == "decimal" else "must be text", field=name))
    draft.faults += [Fault(file, "is a table, not a setting", field=name) for name in given if name in TABLES]
    draft.parts.update({name: value for name, value in given.items() if name not in TABLES})
    draft.files["settings"] = file
    return options


def _assemble(draft: Draft, sheets: dict[str, Sheet | None], options: dict[str, str], folder: Path) -> Draft:
    readable = {name: sheet for name, sheet in sheets.items() if sheet}
    draft.faults += settle_decimals(
        list(readable.values()), options.get("decimal"), 'Set decimal = "." or decimal = "," in case.toml'
    )
    draft.parts.update({name: sheet.columns for name, sheet in readable.items()})
    if "wells" in readable and (prices := readable["wells"].columns["price"]) and set(prices) <= {"0", 0}:
        draft.left_out(draft.files["wells"], "every well's price is 0, so gas is free")
    has_power = "power" in options or any(name in sheets for name in POWER_TABLES)
    has_gas = any(name not in (*POWER_TABLES, "periods", "contingencies") for name in sheets)
    needed = ["gas_nodes", "wells"] * has_gas + ["gas_units"] * (has_gas and has_power)
    if "gas_nodes" in readable and len(readable["gas_nodes"].lines) > 1:
        needed.append("pipes")
    if "power" in options:
        _add_power_file(
            draft,
            folder / user_path(options["power"]),
            [name for name in POWER_TABLES if name in sheets and name not in ("batteries", "reserves")],
        )
    elif has_power:
        needed += ["buses", "generators", "branches"]
        if "base_mva" not in draft.parts and "settings" in draft.files:
            draft.faults.append(Fault(draft.files["settings"], "is missing", field="base_mva"))
    for name in needed:
        if name not in sheets:
            draft.faults.append(Fault(draft.files[name], "is missing; a table without rows still needs its header"))
    return draft


def _add_power_file(draft: Draft, path: Path, clashing: list[str]) -> None:
    settings, stated = draft.files["settings"], draft.parts.get("base_mva")
    if clashing:
        raise CaseError(
            Fault(settings, f"stands in for the power tables, yet {draft.files[clashing[0]]} exists", "", "power")
        )
    if path.suffix.lower() == ".raw":
        costs = path.with_suffix(".ROP" if path.suffix.isupper() else ".rop")
        add_psse(
            (read_text(path).content, path.name),
            (read_text(costs).content, costs.name) if costs.is_file() else None,
            draft,
        )
    else:
        read_power_file(path, draft)
    if stated not in (None, draft.parts["base_mva"]):
        draft.left_out(
            settings, f"base_mva is left out: {path.name} is per unit on its own {draft.parts['base_mva']:g}"
        )
