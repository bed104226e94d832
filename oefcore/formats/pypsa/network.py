"""Opens a PyPSA network, and reads it table by table."""

from pathlib import Path
from typing import Any

import numpy as np

from oefcore.arrays import Flags
from oefcore.errors import CaseError, Fault, require
from oefcore.formats.draft import Draft
from oefcore.formats.packages.foreign import foreign_errors
from oefcore.formats.pypsa.accounting import name_what_is_unread
from oefcore.formats.pypsa.branches import BASE_MVA, read_lines, read_transformers
from oefcore.formats.pypsa.budgets import read_emission_cap
from oefcore.formats.pypsa.buses import Islands, bus_rows, islands_of, read_buses
from oefcore.formats.pypsa.capacity import has_optimised_capacity
from oefcore.formats.pypsa.component import Component
from oefcore.formats.pypsa.folder import read_pypsa_folder
from oefcore.formats.pypsa.generators import read_generators
from oefcore.formats.pypsa.links import read_links, without_reactive_source
from oefcore.formats.pypsa.source import NOT_ONE_HORIZON, Source, release_of, source_of
from oefcore.formats.pypsa.storage import read_storage_units, read_stores
from oefcore.formats.pypsa.tables import Part, join
from oefcore.formats.pypsa.weightings import Weightings, read_weightings

Components = dict[str, Component]  # by table


def add_pypsa(given: Any, file: str, draft: Draft) -> None:
    """`given` is a network, or the path of its folder or netCDF file."""
    package = require("pypsa", "pypsa")
    # Unless told not to, PyPSA asks the internet for its newest release when it opens a file.
    with foreign_errors(file, "PyPSA"), package.option_context("general.allow_network_requests", False):
        source = _open(package, given, file, draft)
        if len(source.network.investment_periods) or source.network.has_scenarios:
            raise CaseError(Fault(file, NOT_ONE_HORIZON))
        if source.network.components["buses"].static.empty:
            raise CaseError(Fault(file, "has no buses"))
        _read(source, release_of(package), file, draft)


def _open(package: Any, given: Any, file: str, draft: Draft) -> Source:
    if not isinstance(given, Path):
        return source_of(given)
    network = package.Network()
    if given.is_dir():
        return read_pypsa_folder(given, network, draft)
    network.import_from_netcdf(given)
    return source_of(network)


def _read(source: Source, release: tuple[int, ...], file: str, draft: Draft) -> None:
    network = source.network
    network.calculate_dependent_values()
    components = {
        table.list_name: Component(table, network.snapshots, source.curves.get(table.list_name, {}), file, draft)
        for table in network.components.values()
    }
    has_storage = components["storage_units"].active.any() or components["stores"].active.any()
    weightings = read_weightings(network.snapshot_weightings, bool(has_storage), file, draft)
    solved = source.has_objective or has_optimised_capacity(components.values())
    generators, cost_points = read_generators(components["generators"], components["carriers"], weightings, solved)
    tables = _grid(components, solved, release)
    tables["generators"] = [generators]
    tables["batteries"] = [
        read_storage_units(components["storage_units"], weightings.hours, solved),
        read_stores(components["stores"], weightings.hours, solved),
    ]
    emission_cap = read_emission_cap(components, weightings.total_scale)
    for component in components.values():
        name_what_is_unread(component)
    if draft.faults:
        raise CaseError(draft.faults)
    draft.add(file, base_mva=BASE_MVA, cost_points=cost_points, emission_cap=emission_cap)
    _add_tables(tables, source.period_ids, weightings, file, draft)


def _add_tables(tables: dict[str, list[Part]], ids: list[Any], weightings: Weightings, file: str, draft: Draft) -> None:
    """A single snapshot of one hour needs no periods."""
    hours = weightings.hours
    is_weighted = (weightings.weight != 1).any()
    periods: dict[str, Any] = {"id": ids, "hours": hours}
    if is_weighted:
        periods["weight"] = weightings.weight
    for table, parts in tables.items():
        columns, by_period = join(table, parts, len(hours))
        draft.add(file, **{table: columns})
        periods |= by_period
    if len(hours) > 1 or hours[0] != 1 or is_weighted:
        draft.add(file, periods=periods)


def _grid(components: Components, solved: bool, release: tuple[int, ...]) -> dict[str, list[Part]]:
    buses = components["buses"]
    branches = [
        read_lines(components["lines"], buses, solved, release),
        read_transformers(components["transformers"], buses, solved, release),
    ]
    islands = islands_of(buses, [components["lines"], components["transformers"]])
    lacks_reactive = without_reactive_source(buses, components["generators"], islands)
    _name_islands_fed_by_storage(components, islands, lacks_reactive)
    return {
        "buses": [read_buses(buses, components["loads"], components["shunt_impedances"], islands)],
        "branches": branches,
        "dc_lines": read_links(components["links"], buses, lacks_reactive, solved),
    }


def _name_islands_fed_by_storage(components: Components, islands: Islands, lacks_reactive: Flags) -> None:
    """Where no link supplies the reactive power either."""
    buses = components["buses"]
    links = components["links"]
    linked = [islands.label[bus_rows(buses, links, end)[links.active]] for end in ("bus0", "bus1")]
    stranded = lacks_reactive & ~np.isin(islands.label, np.concatenate(linked))
    what = (
        "only under dc do the lines of an island without a generator or link carry power, as it has no reactive power,"
    )
    for table in ("storage_units", "stores"):
        components[table].warn(what, stranded[bus_rows(buses, components[table], "bus")])
