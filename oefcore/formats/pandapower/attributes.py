"""Accounts for every table and column of a net: each is used, has no effect on a dispatch, or is named in a warning.

The lists are of what is known. So whatever a later pandapower adds is named too.
"""

import re
from numbers import Real
from typing import Any

import numpy as np

from oefcore.arrays import Flags
from oefcore.errors import CaseError, Fault
from oefcore.formats.pandapower.frames import Reading

_LIMITS = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_LABELS = "type carrier emission"
_TAPS = "tap_side tap_neutral tap_step_percent tap_step_degree tap_pos tap_changer_type tap_phase_shifter"
_TAP_TABLE = "tap_dependency_table id_characteristic_table"
_PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"

# Read by us or by pandapower's converter.
_USED = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "ext_grid": f"bus vm_pu {_LIMITS} {_LABELS}",
    "gen": f"bus p_mw vm_pu scaling slack min_vm_pu max_vm_pu {_LIMITS} {_LABELS}",
    "sgen": f"bus p_mw q_mvar scaling {_LIMITS} {_LABELS}",
    "load": f"bus p_mw q_mvar scaling {_LIMITS}",
    "storage": f"bus p_mw q_mvar scaling {_LIMITS} {_LABELS}",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm",
    "switch": "bus element et closed z_ohm",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
    "max_loading_percent",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel df "
    f"max_loading_percent leakage_resistance_ratio_hv leakage_reactance_ratio_hv {_TAPS} {_TAP_TABLE} "
    + _TAPS.replace("tap_", "tap2_"),
    "trafo3w": "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent "
    "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_mv_degree "
    f"shift_lv_degree max_loading_percent loss_side tap_at_star_point {_TAPS} {_TAP_TABLE}",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva",
    "dcline": "from_bus to_bus p_mw loss_percent loss_mw max_p_mw min_q_from_mvar max_q_from_mvar min_q_to_mvar "
    "max_q_to_mvar",
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2",
    "pwl_cost": "element et power_type points",
}
# A gap in one of these is no default, but a value that was lost. Unless it is refused later, it counts as nothing.
_NEVER_EMPTY = re.compile(
    r"[pq][sz]?(_[abc])?_(mw|mvar)|scaling|step|length_km|c_nf_per_km|pfe_kw|i0_percent"
    r"|pn_mech_mw|loading_percent|cos_phi|efficiency_percent"
)
_IN_EVERY_TABLE = "name in_service type std_type geo zone description"
_CURVE = "curve_style id_q_capability_characteristic"  # they count only with reactive_capability_curve
# No effect in pandapower's own OPF: nameplates, set points that it is free to leave, and data for short circuits and
# unbalanced flows.
_NO_EFFECT = {
    "ext_grid": "va_degree slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max r0x0_min x0x_min",
    "gen": f"sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo {_CURVE}",
    "sgen": f"sn_mva k rx current_source generator_type max_ik_ka kappa lrc_pu {_CURVE}",
    "load": "sn_mva",
    "storage": "sn_mva",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "asymmetric_load": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "asymmetric_sgen": "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source",
    "shunt": "max_step",
    "xward": "vm_pu slack_weight",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha",
    "trafo": "tap_min tap_max tap2_min tap2_max vector_group vk0_percent vkr0_percent mag0_percent mag0_rx "
    "si0_hv_partial pt_percent oltc xn_ohm rn_ohm power_station_unit",
    "trafo3w": "tap_min tap_max vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent "
    "vkr0_mv_percent vkr0_lv_percent",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    "dcline": "vm_from_pu vm_to_pu",
}
# Entries that are not tables of elements: settings, results, what the converter looks up, and what only describes.
_OTHER_ENTRIES = re.compile(
    r"_.*|res_.*|.*_geodata|(trafo|shunt)_characteristic.*|q_capability_.*|characteristic|std_types|measurement|group"
    r"|name|sn_mva|f_hz|version|format_version|converged|OPF_converged"
)


def account_for_attributes(reading: Reading) -> None:
    """Name what will not be read. Tables of such elements are emptied, to keep them from the converter."""
    net = reading.net
    for name in ("f_hz", "sn_mva"):
        if not (isinstance(net[name], Real) and 0 < net[name] < np.inf):
            raise CaseError(Fault(reading.file, f"must be a positive number, not {net[name]!r}", field=name))
    for name in list(net):
        entry = net[name]
        if name in _USED:
            _name_unknown_columns(reading, name)
            _name_gaps(reading, name)
        elif _OTHER_ENTRIES.fullmatch(name):
            continue
        elif hasattr(entry, "iloc"):
            reading.draft.left_out(reading.file, f"the table {name} is left out", list(entry.index))
            net[name] = entry.iloc[:0]
        elif isinstance(entry, dict):
            reading.draft.left_out(reading.file, f"the entry {name} is left out", list(entry))
        elif entry is not None:
            reading.draft.left_out(reading.file, f"the entry {name} is left out")


def _name_unknown_columns(reading: Reading, table: str) -> None:
    frame = reading.net[table]
    known = f"{_USED[table]} {_NO_EFFECT.get(table, '')} {_IN_EVERY_TABLE}".split()
    unknown = [name for name in frame if name not in known and _is_set(frame[name]).any()]
    if unknown:
        concerned = np.any([_is_set(frame[name]) for name in unknown], axis=0)
        verb = "is" if len(unknown) == 1 else "are"
        reading.note(f"{', '.join(map(str, unknown))} {verb} left out", table, frame, concerned)


def _name_gaps(reading: Reading, table: str) -> None:
    frame = reading.net[table]
    for name in filter(_NEVER_EMPTY.fullmatch, _USED[table].split()):
        if name in frame:
            reading.note(f"{name} is missing, so what it sets is left out", table, frame, frame[name].isna().to_numpy())


def _is_set(column: Any) -> Flags:
    """pandapower's defaults for what we do not read are all empty, 0 or False."""
    given = column.notna().to_numpy(copy=True)
    given[given] = [not (np.isscalar(cell) and cell in (0, "", "nan")) for cell in column[given]]
    return given
