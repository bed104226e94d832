"""The columns and settings of a matgas file: those that are read, and those that have no effect on a steady flow."""

_ENDS = "id fr_junction to_junction"
_WITHDRAWAL = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status bid_price"
_CONTRACT = "name company_name daily_scheduled_flow design_capacity operating_capacity is_firm edi_id"
_ARC = "status flow_min flow_max flow_direction is_bidirectional"

# Read, or named where they are left out. Without a %column_names% line they come in this order.
_READ = {
    "junction": "id p_min p_max p_nominal junction_type status",
    "pipe": f"{_ENDS} diameter length friction_factor p_min p_max status is_bidirectional",
    "resistor": f"{_ENDS} drag diameter status is_bidirectional",
    "loss_resistor": f"{_ENDS} p_loss status is_bidirectional",
    "short_pipe": f"{_ENDS} status is_bidirectional",
    "valve": f"{_ENDS} status",
    "regulator": f"{_ENDS} reduction_factor_min reduction_factor_max flow_min flow_max status",
    "compressor": f"{_ENDS} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min "
    "outlet_p_max status operating_cost directionality",
    "receipt": "id junction_id injection_min injection_max injection_nominal is_dispatchable status offer_price",
    "delivery": _WITHDRAWAL,
    "transfer": f"{_WITHDRAWAL} offer_price",
}
# What follows them: labels and nameplates.
_DESCRIPTIVE = {
    "junction": "pipeline_name edi_id lat lon",
    "pipe": "pipeline_name num_spatial_discretization_points",
    "resistor": "pipeline_name",
    "loss_resistor": "pipeline_name",
    "short_pipe": "pipeline_name",
    "valve": "flow_coefficient pipeline_name",
    "regulator": "directionality discharge_coefficient design_flow_rate design_inlet_pressure design_outlet_pressure "
    "pipeline_name",
    "compressor": "compressor_station_name pipeline_name total_installed_power num_compressor_units compressor_type "
    "design_suction_pressure design_discharge_pressure max_compressed_volume design_fuel_required "
    "design_electric_power_required num_units_for_peak_service peak_year",
    "receipt": _CONTRACT,
    "delivery": _CONTRACT,
    "transfer": "exchange_point_name pipeline_name other_pipeline_name design_pressure meter_capacity "
    "daily_scheduled_flow",
}
USUAL_COLUMNS = {table: f"{names} {_DESCRIPTIVE[table]}".split() for table, names in _READ.items()}

KNOWN_SETTINGS = frozenset(
    " ".join(
        (
            "units is_per_unit per_unit base_pressure base_length base_flow energy_factor standard_density",
            "sound_speed gas_molar_mass gas_specific_gravity R temperature",
            # Labels, bases that follow from the others, and what only a compressor's power depends on.
            "name version year sources base_velocity base_density base_time",
            "compressibility_factor specific_heat_capacity_ratio",
        )
    ).split()
)


def known_columns(table: str) -> set[str]:
    """Any other column that holds a value is named in a warning."""
    known = {*USUAL_COLUMNS[table], "name"}
    if table == "junction":
        return known | {"elevation"}
    if table == "regulator":
        known.remove("directionality")  # it may have an effect, and is not read
    return known | set(_ARC.split()) if "fr_junction" in known else known
