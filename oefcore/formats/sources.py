"""Tells input formats apart by content, and joins the files of one system."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import CHOICES, Draft
from oefcore.formats.gas.gaslib import add_gaslib, parse_xml
from oefcore.formats.gas.matgas import NO_LINKS, MatgasReader, read_links
from oefcore.formats.gas.mpng import add_mpng_gas, add_mpng_links
from oefcore.formats.matlab.matfile import is_mat_file, read_mat_fields
from oefcore.formats.matlab.statements import read_script
from oefcore.formats.matpower.change_table import add_change_table, is_change_table
from oefcore.formats.matpower.grid import add_grid, script_from_dict
from oefcore.formats.own.folder import read_book, read_folder
from oefcore.formats.pandapower.net import add_pandapower
from oefcore.formats.pglib_uc import add_pglib_uc, is_pglib_uc
from oefcore.formats.psse.contingencies import add_contingencies, is_contingency_file
from oefcore.formats.psse.costs import add_psse
from oefcore.formats.psse.raw import is_raw
from oefcore.formats.pypsa.folder import is_pypsa_folder
from oefcore.formats.pypsa.network import add_pypsa
from oefcore.formats.text import decode, read_bytes, user_path

Source = str | os.PathLike[str] | Mapping[str, Any] | Any  # the last for a PyPSA network
_XML_ROOTS = {"network": "GasLib network", "boundaryValue": "GasLib scenario", "compressorStations": "GasLib stations"}
_BELONGS_TO = {
    "GasLib scenario": "GasLib network",
    "GasLib stations": "GasLib network",
    "matgas link": "matgas network",
    "MPNG link": "MPNG network",
    "PSS/E cost": "PSS/E grid",
    "PSS/E contingency": "PSS/E grid",
    "MATPOWER change table": "grid",
}


def bundled_cases() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/case.toml"))}


def read_sources(sources: Sequence[Source], include: str | Sequence[str] = ()) -> Draft:
    if not sources:
        raise CaseError("no case was named")
    draft = Draft(include=_choices(include))
    found = {}
    for source in sources:
        kind, file, content = _identify(source)
        if kind == "case" and len(sources) == 1:
            return content
        if kind == "case" or kind in found:
            raise CaseError(
                Fault(
                    file,
                    "a whole case cannot be joined with other files" if kind == "case" else f"is a second {kind} file",
                )
            )
        found[kind] = content, file
    networks = [kind for kind in found if kind.endswith("network")]
    grids = [kind for kind in found if kind.endswith("grid")]
    for kinds, what in ((networks, "gas network"), (grids, "grid")):
        if len(kinds) > 1:
            raise CaseError(Fault(found[kinds[1]][1], f"is a second {what} file"))
    for kind, needed in _BELONGS_TO.items():
        if kind in found and needed not in found:
            raise CaseError(Fault(found[kind][1], f"is a {kind} file: name its {needed} file with it"))
    draft.name = "+".join(Path(found[kind][1]).stem for kind in (*grids, *networks))
    if grids:
        _add_any_grid(grids[0], found, draft)
    if "PSS/E contingency" in found:
        add_contingencies(*found["PSS/E contingency"], draft)
    if "MATPOWER change table" in found:
        add_change_table(*found["MATPOWER change table"], draft)
    if "matgas network" in found:
        MatgasReader(found["matgas network"][0], draft).read(found.get("matgas link", (NO_LINKS, ""))[0])
    if "MPNG network" in found:
        add_mpng_gas(found["MPNG network"][0], draft)
    if "MPNG link" in found:
        add_mpng_links(found["MPNG link"][0], draft)
    if "GasLib network" in found:
        add_gaslib(*found["GasLib network"], found.get("GasLib scenario"), draft)
    if "GasLib stations" in found:
        draft.left_out(found["GasLib stations"][1], "compressor maps are not modelled, so the file is left out")
    if networks:
        _note_what_is_lacking(draft, found[networks[0]][1])
    return draft


def _choices(include: str | Sequence[str]) -> frozenset[str]:
    named = list(include) if isinstance(include, list | tuple | set | frozenset) else [include]
    if unknown := [choice for choice in named if choice not in CHOICES]:
        raise CaseError(f"include takes any of {', '.join(CHOICES)}, not {unknown[0]!r}")
    return frozenset(map(str, named))


def _add_any_grid(kind: str, found: Mapping[str, tuple[Any, str]], draft: Draft) -> None:
    if kind == "PSS/E grid":
        add_psse(found[kind], found.get("PSS/E cost"), draft)
    elif kind == "pglib-uc grid":
        add_pglib_uc(*found[kind], draft)
    elif kind == "grid":
        add_grid(found[kind][0], draft)
    else:
        (add_pypsa if kind == "PyPSA grid" else add_pandapower)(*found[kind], draft)


def _note_what_is_lacking(draft: Draft, file: str) -> None:
    draft.left_out(file, "there is no price, so 0 stands in for it, for wells", draft.unpriced)
    if draft.unpriced:
        draft.to_fill.append(
            "wells.csv: the price of each well, now 0, and its supply limits if they are a fixed nomination"
        )
    if "buses" not in draft.parts:
        draft.to_fill.append('for a coupled case, the grid: power = "grid.m" in case.toml, or the three power tables')
    if "gas_units" not in draft.parts:
        draft.to_fill.append("gas_units.csv: for a coupled case, the links from generators to gas nodes")


def _identify(source: Source) -> tuple[str, str, Any]:
    """The kind of a source, its name for messages, and its parsed content."""
    package = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if package & {"pandapower", "pypsa"}:
        return (
            f"{'PyPSA' if 'pypsa' in package else 'pandapower'} grid",
            str(getattr(source, "name", "") or "net"),
            source,
        )
    if isinstance(source, Mapping):
        return "grid", "case dict", script_from_dict(source, "case dict")
    path = _locate(source)
    if is_pypsa_folder(path) or path.suffix.lower() == ".nc":
        return "PyPSA grid", path.resolve().name, path
    if path.is_dir() or path.name.lower() == "case.toml":
        return "case", path.name, read_folder(path if path.is_dir() else path.parent)
    data, file = read_bytes(path), path.name
    if data.startswith(b"PK\x03\x04"):
        return "case", file, read_book(data, path)
    if is_mat_file(data):
        script = script_from_dict(read_mat_fields(data, file), file)
        return "grid", file, script
    text = decode(data, file).content
    if text.lstrip().startswith("<"):
        root = parse_xml(data, file)
        if root.tag not in _XML_ROOTS:
            raise CaseError(Fault(file, f"is XML, but its root <{root.tag}> is not GasLib's"))
        return _XML_ROOTS[root.tag], file, root
    if is_contingency_file(text, file):
        return "PSS/E contingency", file, text
    if is_raw(text, file) or path.suffix.lower() == ".rop":
        return "PSS/E cost" if path.suffix.lower() == ".rop" else "PSS/E grid", file, text
    if text.lstrip().startswith("{") and '"pandapowerNet"' in text:
        return "pandapower grid", file, text
    if is_pglib_uc(text):
        return "pglib-uc grid", file, text
    if text.lstrip().startswith("{"):
        return "matgas link", file, read_links(text, file)
    if path.suffix.lower() in (".csv", ".tsv"):
        raise CaseError(Fault(file, "is a single table: name the case folder that holds it"))
    if is_change_table(text):
        return "MATPOWER change table", file, text
    script = read_script(text, file)
    for kind, marks in (
        ("matgas network", ["junction"]),
        ("MPNG network", ["node.info"]),
        ("MPNG link", ["interc.term", "power.time"]),
        ("grid", ["bus", "gen", "branch", "baseMVA"]),
    ):
        if any(mark in script.fields for mark in marks):
            return kind, file, script
    raise CaseError(Fault(file, "is not a MATPOWER (version 2), PSS/E, pandapower, matgas, MPNG or GasLib file"))


def _locate(source: Any) -> Path:
    """A bundled name stands for the bundled case, unless a case of that name is at hand."""
    if not isinstance(source, str | os.PathLike):
        raise CaseError(
            f"expected a name, a path, a PYPOWER dict or a pandapower or PyPSA network, not a {type(source).__name__}"
        )
    path, bundled = user_path(source), bundled_cases()
    if isinstance(source, str) and source in bundled and not os.path.isfile(path / "case.toml"):
        return bundled[source]
    if not os.path.exists(path):
        raise CaseError(Fault(str(source), f"no such file, folder or bundled case; bundled are {', '.join(bundled)}"))
    return path
