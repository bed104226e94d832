"""A PyPSA folder of CSV files, read into a network.

PyPSA's own import takes a file with semicolons for one without columns, and its errors name no file.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oefcore.arrays import Array
from oefcore.errors import CaseError, Fault
from oefcore.formats.draft import Draft
from oefcore.formats.pypsa.csv_files import LABELS, read_curves, read_series, read_table
from oefcore.formats.pypsa.curves import Curves
from oefcore.formats.pypsa.source import NOT_ONE_HORIZON, Source
from oefcore.formats.text import read_text
from oefcore.tables.stamps import read_stamps

Files = dict[str, Path]  # those not yet read, by their stem in lower case
_WEIGHTINGS = ("objective", "stores", "generators")
_SNAPSHOT_COLUMNS = {
    **dict.fromkeys(("name", "snapshot", "period", "timestep"), str),
    **dict.fromkeys((*_WEIGHTINGS, "weightings"), float),
}
_NETWORK_COLUMNS = dict.fromkeys(("name", "pypsa_version", "srid", "objective", "_objective"), str)
_WITHOUT_EFFECT = ("shapes", "sub_networks")
_RESULTS_READ = ("phase_shift_opt",)


class Snapshots(NamedTuple):
    ids: list[str]
    labels: list[str]  # the file's first column, by which the rows of a series may go too


def is_pypsa_folder(folder: Path) -> bool:
    has_tables = (folder / "network.csv").is_file() and (folder / "buses.csv").is_file()
    return has_tables and not (folder / "case.toml").exists()


def read_pypsa_folder(folder: Path, network: Any, draft: Draft) -> Source:
    """Fills the empty `network`. Every faulty file is reported, not just the first."""
    files = _csv_files(folder)
    _refuse_several_horizons(files)
    settings = read_table(files.pop("network"), _NETWORK_COLUMNS, "name")
    has_objective = any(any(settings.get(name, ())) for name in ("objective", "_objective"))
    snapshots = _read_snapshots(files.pop("snapshots", None), network, draft)
    curves = {}
    for component in list(network.components.values()):
        path = files.pop(component.list_name, None)
        if path and component.list_name not in _WITHOUT_EFFECT:
            with _gathering(draft):
                _add_elements(path, network, component, draft)
        curves[component.list_name] = _add_series_and_curves(files, network, component, snapshots, draft)
    if draft.faults:
        raise CaseError(draft.faults)
    strays = [path.name for path in files.values()]
    draft.left_out(folder.resolve().name, "files that the installed PyPSA does not know are left out", strays)
    return Source(network, snapshots.ids, curves, has_objective)


@contextmanager
def _gathering(draft: Draft) -> Iterator[None]:
    try:
        yield
    except CaseError as error:
        draft.absorb(error)


def _csv_files(folder: Path) -> Files:
    files: Files = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() == ".csv" and not path.name.startswith((".", "~$")):
            if path.stem.lower() in files:
                raise CaseError(Fault(path.name, f"is a second file beside {files[path.stem.lower()].name}"))
            files[path.stem.lower()] = path
    return files


def _refuse_several_horizons(files: Files) -> None:
    """PyPSA may write these with just a header."""
    for stem in ("investment_periods", "scenarios"):
        path = files.pop(stem, None)
        if path and sum(any(map(str.isalnum, line)) for line in read_text(path).content.splitlines()) > 1:
            raise CaseError(Fault(path.name, NOT_ONE_HORIZON))


def _read_snapshots(path: Path | None, network: Any, draft: Draft) -> Snapshots:
    """The network only counts its snapshots, so that their stamps are read as those of any other case are."""
    if path is None:
        return Snapshots(["now"], ["0"])
    columns = read_table(path, _SNAPSHOT_COLUMNS, "name")
    if "period" in columns or "timestep" in columns:
        raise CaseError(Fault(path.name, NOT_ONE_HORIZON))
    ids = list(columns.get("snapshot", columns.get(LABELS, ())))
    if not ids:
        raise CaseError(Fault(path.name, "names no snapshot"))
    network.set_snapshots(range(len(ids)))
    for name in _WEIGHTINGS:
        network.snapshot_weightings[name] = columns.get(name, columns.get("weightings", 1.0))
    unknown = [name for name in columns if name not in (LABELS, *_SNAPSHOT_COLUMNS)]
    draft.left_out(path.name, "columns that the installed PyPSA does not know are left out", unknown)
    return Snapshots(ids, list(columns.get(LABELS, ids)))


def _add_elements(path: Path, network: Any, component: Any, draft: Draft) -> None:
    import pandas as pd

    attributes = component.defaults
    kinds = attributes.typ.to_dict() | {component.name.lower(): str}
    columns = read_table(path, kinds, "name")
    names = list(columns.pop(LABELS if LABELS in columns else component.name.lower(), ()))
    _check_names(path, names, columns)
    if read_text(path).guessed:
        odd = [name for name in names if not name.isascii()]
        draft.left_out(path.name, "not UTF-8, so names are read as Windows-1252", odd)
    if not names:
        return
    known = {
        name: pd.Series(cells, names).replace("", np.nan).fillna(attributes.default[name]).astype(kinds[name])
        for name, cells in columns.items()
        if name in attributes.index and attributes.static[name]
    }
    network.add(component.name, names, **known)
    for name in columns.keys() - set(attributes.index):
        component.static[name] = pd.Series(columns[name], names)


def _check_names(path: Path, names: list[str], columns: dict[str, Array]) -> None:
    if not names and any(len(cells) for cells in columns.values()):
        raise CaseError(Fault(path.name, "the column is missing", field="name"))
    if "" in names:
        raise CaseError(Fault(path.name, "is empty", f"row {names.index('') + 1}", "name"))
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise CaseError([Fault(path.name, "duplicate: appears more than once", name, "name") for name in repeated])


def _add_series_and_curves(files: Files, network: Any, component: Any, snapshots: Snapshots, draft: Draft) -> Curves:
    import pandas as pd

    status = component.defaults.status
    results = set(status.index[status == "Output"]) - set(_RESULTS_READ)
    elements = set(component.static.index)
    curves: Curves = {}
    for stem in [stem for stem in files if stem.startswith(f"{component.list_name}-")]:
        path = files.pop(stem)
        attribute = stem.partition("-")[2]
        with _gathering(draft):
            if attribute.endswith("-pw"):
                curves[attribute.removesuffix("-pw")] = read_curves(path, attribute.removesuffix("-pw"))
            elif attribute not in results:
                series = read_series(path, elements)
                _check_rows(path, series.labels, snapshots, draft)
                component.dynamic[attribute] = pd.DataFrame(series.values, network.snapshots, series.names)
    return curves


def _check_rows(path: Path, labels: list[str], snapshots: Snapshots, draft: Draft) -> None:
    """PyPSA takes the rows of a series in the order in which they stand, whatever their labels say."""
    if len(labels) != len(snapshots.ids):
        raise CaseError(Fault(path.name, f"has {len(labels)} rows, but there are {len(snapshots.ids)} snapshots"))
    if labels in snapshots:
        return
    stamps = read_stamps(labels)[0]
    expected = [read_stamps(own)[0] for own in snapshots]
    if stamps in expected:
        return
    if any(set(stamps) == set(own) for own in expected):
        raise CaseError(Fault(path.name, "its rows are in another order than those of snapshots.csv"))
    if labels != [str(row) for row in range(len(labels))]:
        draft.left_out(path.name, "its first column does not name the snapshots, so its rows are taken in order")
