"""Tiny files in each format, written for these tests."""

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

RAW = """0,100.0,33,0,0,50.0 / three buses
a title

1,'NORTH, 1',230.0,3
2,'O''HARE',230.0,1,1,1,1,1.0,0.0,1.05,0.95
3,'',20.0,2
0 / loads
2,'1',1,1,1,50.0,10.0,8.0,2.0,4.0,-3.0
2,'2',0,1,1,99.0,99.0
0 / fixed shunts
2,'1',1,1.0,7.0
0 / generators
1,'1 ',0,0,80,-80,1.0,0,100,0,1,0,0,1,1,100,200,0
3,'W',0,0,9,-9,1.0,0,100,0,1,0,0,1,1,100,40,0
0 / branches
1,2,'1',0.01,0.1,0.05,120,0,0,0,0,0,0.02,1
0 / transformers
1,2,3,'T',1,1,1,0,0,2,'three',1
0,0.3,100,0,0.5,100,0,0.4,100
1.0,0,0,90
1.0,0,0,60
1.0,0,0,30
0 / areas
0 / two-terminal lines
'link',1,5.0,20.0,100.0
1,1,30.0,5.0
2,1,30.0,15.0
0 /
0 /
0 /
0 /
0 /
0 /
0 /
0 / FACTS
'svc1',2,0
0 / switched shunts
3,1,0,1,1.05,0.95,0,100,'',15.0,2,15.0
0 /
Q
"""

ROP = """0 / whole data
0 /
0 /
0 /
0 / generators
1, 1, 1.0, 1
3, W, 1.0, 2
0 / dispatch tables
1, 200, 0, 2.0, 1, 1, 7
2, 30, 0, 1.0, 2, 1, 4
0 /
0 /
0 /
0 / piecewise linear
4, LINEAR 4, 3
0, 0
10, 300
30, 900
0 /
0 / polynomial
7, 'coal', 5, 20, 0.01, 0, 0
0 /
"""
