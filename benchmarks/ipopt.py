"""The exact joint problem in Ipopt, through CasADi: polar voltages, a flat start, and no bound."""

from typing import Any

import numpy as np
from scipy import sparse

from oefcore import Case
from oefcore.case.case import system_of
from oefcore.elements.pipes import weymouth_constants
from oefcore.tables.system import Rows, System

# Each is timed, and the fastest that converges counts.
SETTINGS: tuple[dict[str, Any], ...] = ({"tol": 1e-6}, {"tol": 1e-6, "mu_strategy": "adaptive"})
MOST_SECONDS = 20.0


class Model:
    """For cases of buses, generators, branches, pipes, one-way compressors, wells and gas units, over any periods."""

    def __init__(self, case: Case, network: str, line_pack: bool) -> None:
        import casadi

        self.casadi, self.cost = casadi, 0
        self._variables: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        system = system_of(case)  # only to spread the tables over the periods, and turn ids into rows
        output = self._grid(system, network)
        if len(system.gas_nodes):
            self._gas(system, output, line_pack)

    def solver(self, settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Ipopt with its derivatives built, and the arguments to call it with."""
        (x, *box), (rows, *limits) = (zip(*group, strict=True) for group in (self._variables, self._rows))
        problem = {"x": self.casadi.vertcat(*x), "f": self.cost, "g": self.casadi.vertcat(*rows)}
        options: Any = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", **settings}}
        arguments = zip(("lbx", "ubx", "x0", "lbg", "ubg"), map(np.concatenate, (*box, *limits)), strict=True)
        return self.casadi.nlpsol("peer", "ipopt", problem, options), dict(arguments)

    def _variable(self, count: int, low: Any, high: Any, start: Any = 0.0) -> Any:
        x = self.casadi.SX.sym("x", count)
        self._variables.append((x, *(np.broadcast_to(value, count) for value in (low, high, start))))
        return x

    def _rule(self, rows: Any, low: Any = 0.0, high: Any = 0.0) -> None:
        self._rows.append((rows, *(np.broadcast_to(value, rows.numel()) for value in (low, high))))

    def _at(self, rows: Rows, column: str, values: Any) -> Any:
        """The values summed at the buses or nodes that a column names."""
        shape = len(rows.system.on(rows.via(column).table)), len(rows)
        matrix = sparse.csc_matrix((np.ones(len(rows)), (rows.at(column), np.arange(len(rows)))), shape)
        return self.casadi.mtimes(self.casadi.DM(matrix), values)

    def _charge(self, rows: Rows, rates: Any) -> None:
        self.cost += self.casadi.sum1(rates * rows.hours)

    def _shed(self, rows: Rows, demand: np.ndarray, price: float | None, unit: float) -> Any:
        if price is None:
            return 0
        shed = self._variable(len(rows), 0.0, np.maximum(demand, 0.0) / unit)
        self._charge(rows, price * unit * shed)
        return shed

    def _grid(self, system: System, network: str) -> Any:
        bus, gen, line, base = system.on("buses"), system.on("generators"), system.on("branches"), system.base_mva
        free, own = np.where(bus.reference, 0.0, np.inf), ~np.isin(gen.place, system.on("gas_units").at("generator"))
        theta, p = self._variable(len(bus), -free, free), self._variable(len(gen), gen.p_min / base, gen.p_max / base)
        self._charge(gen, ((p * gen.cost_quadratic * base + gen.cost_linear) * p * base + gen.cost_fixed) * (own * 1.0))
        across = theta[line.at("from_bus")] - theta[line.at("to_bus")]
        if len(k := np.flatnonzero(np.isfinite(line.angle_min) | np.isfinite(line.angle_max))):
            self._rule(across[k], np.radians(line.angle_min[k]), np.radians(line.angle_max[k]))
        fed = (
            self._at(gen, "bus", p)
            - bus.p_demand / base
            + self._shed(bus, bus.p_demand, system.unserved_power_price, base)
        )
        if network == "ac":
            self._ac_flows(system, fed, across - np.radians(line.shift))
        else:
            flow = self._variable(len(line), -line.rating / base, line.rating / base)
            self._rule(flow * (line.x * line.tap) - across + np.radians(line.shift))
            self._rule(fed - bus.g_shunt / base - self._at(line, "from_bus", flow) + self._at(line, "to_bus", flow))
        return p * base

    def _ac_flows(self, system: System, fed: Any, angle: Any) -> None:
        bus, gen, line, base = system.on("buses"), system.on("generators"), system.on("branches"), system.base_mva
        v, q = (
            self._variable(len(bus), bus.v_min, bus.v_max, 1.0),
            self._variable(len(gen), gen.q_min / base, gen.q_max / base),
        )
        admittance, sending, receiving = (
            1 / (line.r + 1j * line.x),
            v[line.at("from_bus")] / line.tap,
            v[line.at("to_bus")],
        )
        g, b = admittance.real, admittance.imag
        cos, sin = sending * receiving * self.casadi.cos(angle), sending * receiving * self.casadi.sin(angle)
        active = fed - v**2 * (bus.g_shunt / base)
        reactive = self._at(gen, "bus", q) - bus.q_demand / base + v**2 * (bus.b_shunt / base)
        for end, own, sign in (("from_bus", sending**2, 1), ("to_bus", receiving**2, -1)):
            into_p, into_q = (own - cos) * g - sin * (sign * b), cos * b - own * (b + line.b / 2) - sin * (sign * g)
            active, reactive = active - self._at(line, end, into_p), reactive - self._at(line, end, into_q)
            if len(k := np.flatnonzero(np.isfinite(line.rating))):
                self._rule(into_p[k] ** 2 + into_q[k] ** 2, -np.inf, (line.rating[k] / base) ** 2)
        self._rule(active)
        self._rule(reactive)

    def _gas(self, system: System, output: Any, line_pack: bool) -> None:
        node, pipe, link, well, unit = map(system.on, ("gas_nodes", "pipes", "compressors", "wells", "gas_units"))
        scale, top = float(np.median(well.supply_max)), float(node.pressure_max.max())
        low, high = node.pressure_min / top, node.pressure_max / top
        pressure = self._variable(len(node), low, high, (low + high) / 2)
        supply = self._variable(len(well), well.supply_min / scale, well.supply_max / scale)
        flow, taken = self._variable(len(pipe), -np.inf, np.inf, 0.1), self._variable(len(link), 0.0, np.inf, 0.1)
        self._charge(well, (supply * (scale * well.price_slope / 2) + well.price) * supply * scale)
        inlet, outlet = pressure[pipe.at("from_node")], pressure[pipe.at("to_node")]
        resistance = (scale / (weymouth_constants(system)[pipe.index] * top)) ** 2
        self._rule(inlet**2 - outlet**2 - flow * self.casadi.fabs(flow) * resistance)
        held = (inlet + outlet) * (line_pack * pipe.line_pack * top / scale / 2)
        gained = (held - held[pipe.chain().previous]) / (2 * pipe.hours)
        for ratio, sign in ((link.ratio_max, 1), (link.ratio_min, -1)):
            if ratio.any():
                self._rule(sign * (pressure[link.at("from_node")] * ratio - pressure[link.at("to_node")]), 0.0, np.inf)
        self._rule(
            self._at(well, "node", supply)
            + self._shed(node, node.demand, system.unserved_gas_price, scale)
            + self._at(pipe, "to_node", flow - gained)
            - self._at(pipe, "from_node", flow + gained)
            + self._at(link, "to_node", taken * (1 - link.fuel_fraction))
            - self._at(link, "from_node", taken)
            - self._at(unit, "node", output[unit.at("generator")] * (unit.heat_rate / scale))
            - node.demand / scale
        )
