"""Tiny files in each gas format, written for these tests."""

MATGAS = """function mgc = two-nodes
mgc.units = 'si';
mgc.sound_speed = 350;
mgc.energy_factor = 2e-8; mgc.standard_density = 0.8;
mgc.base_pressure = 1e6; mgc.base_length = 1000; mgc.base_flow = 10;
mgc.is_per_unit = 0;
% id p_min p_max p_nominal junction_type status name
mgc.junction = [
0 3e6 5e6 4e6 0 1 'north end'
5 3e6 5e6 4e6 0 1 'south end'
];
% id fr_junction to_junction diameter length friction_factor p_min p_max status
mgc.pipe = [
1 5 0 0.5 5000 0.01 0 9e6 1
];
mgc.receipt = [
1 0 0 1000 0 1 1 0.1
2 5 0 1000 0 1 1 0.3
];
mgc.delivery = [
1 5 0 300 300 0 1
2 5 0 1000 0 1 1
];
"""
MATGAS_LINK = """{"it": {"dep": {"delivery_gen": {"1":
{"delivery": {"id": "2"}, "gen": {"id": "1"}, "heat_rate_curve_coefficients": [0, 2.5e6, 0], "status": 1}}}}}"""

GASLIB_NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
<source id="in"><pressureMin unit="bar" value="30"/><pressureMax unit="barg" value="59"/>
<gasTemperature unit="Celsius" value="10"/><normDensity unit="kg_per_m_cube" value="0.8"/>
<molarMass unit="kg_per_kmol" value="18"/><pseudocriticalPressure unit="bar" value="46"/>
<pseudocriticalTemperature unit="K" value="190"/></source>
<sink id="out"><pressureMin unit="bar" value="30"/><pressureMax unit="bar" value="60"/></sink>
</framework:nodes>
<framework:connections>
<pipe id="p" from="in" to="out"><flowMin unit="m_cube_per_s" value="-500"/><flowMax unit="m_cube_per_s" value="500"/>
<length unit="km" value="20"/><diameter unit="mm" value="500"/><roughness unit="mm" value="0.05"/></pipe>
</framework:connections>
</network>
"""
GASLIB_SCN = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="s">
<node type="entry" id="in"><pressure bound="both" unit="barg" value="49"/>
<flow bound="lower" unit="1000m_cube_per_hour" value="0"/>
<flow bound="upper" unit="1000m_cube_per_hour" value="400"/></node>
<node type="exit" id="out"><flow bound="both" unit="m_cube_per_hour" value="180000"/></node>
</scenario></boundaryValue>
"""

MPNG_GAS = """function mgc = tiny
mgc.node.info = [1 2 500 650 400 0 0 0 0 0 2; 2 1 500 650 400 0 0 0 0 48 2];
mgc.node.dem = 12*[0 0; 3 1];
mgc.well = [1 0 0 24*10 0 1 5e3];
mgc.pipe = [2 1 1 0.24 0 0 96 -96 0];
mgc.comp = [];
"""
MPNG_LINK = """function connect = tiny
connect.power.time = [24];
connect.interc.term = ...
  [1 2 10e-3];
"""
