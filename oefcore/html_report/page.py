"""Gathers what the report holds, and writes the file."""

import base64
import hashlib
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from oefcore import __version__
from oefcore.case.case import Case, require_case, system_of
from oefcore.drawing.comparison import have_same_periods, names_of
from oefcore.drawing.scene import require_same_elements
from oefcore.errors import CaseError, Fault, require
from oefcore.formats.own.figure_marks import has_stamp, stamp
from oefcore.formats.own.writer import check_writable, staged_file
from oefcore.formats.text import user_path
from oefcore.html_report import charts, maps, tables
from oefcore.results.comparison import caveats_on, compare
from oefcore.results.folder import subject_of
from oefcore.results.report import figures, settings_of, skipped_notes
from oefcore.results.result import Result
from oefcore.results.wording import places

_STATUS_MEANINGS = {
    "optimal": "a checked answer, proven to be within the gap that was asked for",
    "feasible": "a checked answer, not proven to be within the gap that was asked for",
    "infeasible": "proven to have no answer",
    "failed": "no answer was found",
}
_ROLLED = "a checked answer, planned one window of time after another"


def check_report_path(path: Path) -> None:
    """Raise now what writing there would raise after a solve. Only an earlier report is ever replaced."""
    require("jinja2", "html")
    require("plotly", "html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise CaseError(Fault(str(path), "the report's name must end in .html"))
    check_writable(path.parent, [path.name], replacing=True)
    if path.exists() and not has_stamp(path):
        raise CaseError(Fault(str(path), "exists, and is not a report of oefcore; choose another name"))


def write_report(result: Result, path: str | os.PathLike[str], case: Case | None, baseline: Result | None) -> None:
    file = user_path(path)
    check_report_path(file)
    if case is not None:
        require_case(case)
    content = _summary(result, case)
    if result.objective is not None:
        content |= _details(result, case)
        if baseline is not None:
            content |= _comparison(baseline, result)
    with staged_file(file) as draft:
        draft.write_text(_rendered(content), encoding="utf-8", errors="backslashreplace", newline="")


def _summary(result: Result, case: Case | None) -> dict[str, Any]:
    return {
        "result": result,
        "stamp": stamp(subject_of(result.summary())),
        "version": __version__,
        "status_meaning": _ROLLED if result.bound_scope == "windows" else _STATUS_MEANINGS.get(result.status, ""),
        "settings": settings_of(result),
        "figures": figures(result),
        "warnings": list(dict.fromkeys(case.warnings)) if case else [],
        "outages": _outages(case) if case else [],
    }


def _outages(case: Case) -> list[str]:
    """What is out of service, since whoever is sent the report does not have the case."""
    system = system_of(case)
    switched = (name for name, layout in system.layouts.items() if layout.column("in_service"))
    out = {name: ~system.tables[name].in_service.astype(bool) for name in switched}
    return [places(system, name, rows) for name, rows in out.items() if rows.any()]


def _details(result: Result, case: Case | None) -> dict[str, Any]:
    if case is not None:
        require_same_elements(case, result, "buses" if len(result.buses) else "gas_nodes")
    return {
        "skipped": skipped_notes(result),
        "overviews": tables.overviews(result),
        "charts": charts.charts_of(result),
        "maps": [] if case is None else maps.maps_of(case, result),
        "limits": tables.limits_table(result),
        "tables": tables.tables_of(result, case),
    }


def _comparison(baseline: Result, result: Result) -> dict[str, Any]:
    totals = compare(baseline, result).totals
    names = names_of(baseline, result, ("baseline", "this result"))
    over_time = len(result.periods) and have_same_periods(baseline, result)
    return {
        "changes": tables.changes_table(totals, names)._replace(remark=" ".join(caveats_on(baseline, result))),
        "compared_charts": charts.comparison_charts(baseline, result, names) if over_time else [],
    }


def _rendered(content: dict[str, Any]) -> str:
    """Jinja escapes every value, and the page's policy lets only our own scripts run and nothing be fetched."""
    jinja = require("jinja2", "html")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    scripts = [_asset("report.js")]
    if any(content.get(name) for name in ("charts", "maps")):
        scripts.insert(0, require("plotly.offline", "html").get_plotlyjs().replace("\r\n", "\n"))
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    template = environment.from_string(_asset("report.html"))
    return template.render(content, scripts=scripts, script_hashes=hashes, style=_asset("report.css"))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
