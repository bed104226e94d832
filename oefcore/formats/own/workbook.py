"""Rows of each sheet of an .xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

from oefcore.errors import CaseError, Fault, SetupError, require
from oefcore.formats.text import MAX_FILE_BYTES
from oefcore.tables.columns import MAX_ROWS

_MAX_CELLS = 50_000_000


def read_workbook(data: bytes, file: str) -> dict[str, list[list[Any]]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise CaseError(Fault(file, f"unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB"))
        values, formulas = _cells(data, file, computed=True), _cells(data, file, computed=False)
    except (CaseError, SetupError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise CaseError(Fault(file, f"is not a readable .xlsx workbook: {error}")) from error
    faults = [
        Fault(
            f"{file}, sheet {title}",
            f"the formula {formula} has no saved value; save it from a spreadsheet",
            f"row {n}",
        )
        for title, rows in values.items()
        for n, (row, written) in enumerate(zip(rows, formulas[title], strict=True), 1)
        for value, formula in zip(row, written, strict=True)
        if value is None and formula is not None
    ]
    if faults:
        raise CaseError(faults)
    return values


def _cells(data: bytes, file: str, computed: bool) -> dict[str, list[list[Any]]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = require("openpyxl", "excel").load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        sheets: dict[str, list[list[Any]]] = {}
        total = 0
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows():
                total += len(row)
                if len(rows) > MAX_ROWS or total > _MAX_CELLS:
                    raise CaseError(Fault(file, f"sheet {sheet.title} is past the limits on rows, columns or cells"))
                # A formula whose saved value is empty text is an empty cell, not a missing value.
                rows.append(["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row])
    return sheets
