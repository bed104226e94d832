"""Peers for unit commitment, both on HiGHS: pglib-uc's own formulation, and PyPSA."""

from itertools import pairwise
from typing import Any

import highspy
import numpy as np

Instance = dict[str, Any]  # a file of pglib-uc
Weights = list[tuple[int, float]]  # by variable


class PglibModel:
    """The model of pglib-uc's MODEL.pdf, row by row. The numbers in the comments are its equations'."""

    def __init__(self, instance: Instance) -> None:
        self.highs: Any = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self._periods = instance["time_periods"]
        self._columns: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[Weights, float, float]] = []
        self._supply: list[Weights] = [[] for _ in range(self._periods)]
        self._reserve: list[Weights] = [[] for _ in range(self._periods)]
        for unit in instance["thermal_generators"].values():
            self._add_thermal(unit)
        for unit in instance["renewable_generators"].values():
            for t, supply in enumerate(self._supply):  # (24)
                supply.append((self._variable(unit["power_output_minimum"][t], unit["power_output_maximum"][t]), 1))
        for t in range(self._periods):
            self._equal(self._supply[t], instance["demand"][t])  # (2)
            self._rows.append((self._reserve[t], instance["reserves"][t], np.inf))  # (3)
        self._load()

    def solve(self, gap: float, seconds: float) -> dict[str, Any]:
        self.highs.setOptionValue("mip_rel_gap", gap)
        self.highs.setOptionValue("time_limit", seconds)
        self.highs.run()
        info = self.highs.getInfo()
        objective = info.objective_function_value if np.isfinite(info.objective_function_value) else None
        status = "optimal" if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else "time limit"
        return {"objective": objective, "bound": info.mip_dual_bound, "gap": info.mip_gap, "status": status}

    def _add_thermal(self, unit: Instance) -> None:
        least_cost = unit["piecewise_production"][0]["cost"]
        on = self._series(unit["must_run"], 1, least_cost, integer=True)  # (11)
        start, stop = self._series(0, 1, integer=True), self._series(0, 1, integer=True)
        above, reserve = self._series(0, np.inf), self._series(0, np.inf)
        for t in range(self._periods):
            self._supply[t] += [(above[t], 1), (on[t], unit["power_output_minimum"])]
            self._reserve[t].append((reserve[t], 1))
        self._add_states(unit, on, start, stop)
        self._add_start_costs(unit, start, stop)
        self._add_limits(unit, on, start, stop, above, reserve)
        self._add_running_costs(unit, on, above)

    def _add_states(self, unit: Instance, on: list[int], start: list[int], stop: list[int]) -> None:
        was_on = unit["unit_on_t0"]
        state = "up" if was_on else "down"
        if (held := unit[f"time_{state}_minimum"] - unit[f"time_{state}_t0"]) > 0:
            self._equal([(u, 1) for u in on[:held]], was_on * len(on[:held]))  # (4), (5)
        self._equal([(on[0], 1), (start[0], -1), (stop[0], 1)], was_on)  # (6)
        up, down = (min(unit[f"time_{state}_minimum"], self._periods) for state in ("up", "down"))
        for t in range(self._periods):
            if t:
                self._equal([(on[t], 1), (on[t - 1], -1), (start[t], -1), (stop[t], 1)], 0)  # (12)
            if t + 1 >= up:
                self._at_most([*((v, 1) for v in start[t + 1 - up : t + 1]), (on[t], -1)], 0)  # (13)
            if t + 1 >= down:
                self._at_most([*((w, 1) for w in stop[t + 1 - down : t + 1]), (on[t], 1)], 1)  # (14)

    def _add_start_costs(self, unit: Instance, start: list[int], stop: list[int]) -> None:
        kinds = [self._series(0, 1, step["cost"], integer=True) for step in unit["startup"]]
        for t in range(self._periods):
            self._equal([(start[t], 1), *((kind[t], -1) for kind in kinds)], 0)  # (16)
        for kind, (own, colder) in zip(kinds, pairwise(step["lag"] for step in unit["startup"]), strict=False):
            if too_cold := kind[max(0, colder - unit["time_down_t0"]) : colder - 1]:
                self._equal([(delta, 1) for delta in too_cold], 0)  # (7)
            for t in range(colder - 1, self._periods):
                self._at_most([(kind[t], 1), *((stop[t - lag], -1) for lag in range(own, colder))], 0)  # (15)

    def _add_limits(
        self, unit: Instance, on: list[int], start: list[int], stop: list[int], above: list[int], reserve: list[int]
    ) -> None:
        span = unit["power_output_maximum"] - unit["power_output_minimum"]
        start_cut = max(unit["power_output_maximum"] - unit["ramp_startup_limit"], 0)
        stop_cut = max(unit["power_output_maximum"] - unit["ramp_shutdown_limit"], 0)
        initial = unit["unit_on_t0"] * (unit["power_output_t0"] - unit["power_output_minimum"])
        self._at_most([(above[0], 1), (reserve[0], 1)], unit["ramp_up_limit"] + initial)  # (8)
        self._at_most([(above[0], -1)], unit["ramp_down_limit"] - initial)  # (9)
        self._at_most([(stop[0], stop_cut)], unit["unit_on_t0"] * span - initial)  # (10)
        for t in range(self._periods):
            used: Weights = [(above[t], 1), (reserve[t], 1)]
            self._at_most([*used, (on[t], -span), (start[t], start_cut)], 0)  # (17)
            if t + 1 < self._periods:
                self._at_most([*used, (on[t], -span), (stop[t + 1], stop_cut)], 0)  # (18)
            if t:
                self._at_most([*used, (above[t - 1], -1)], unit["ramp_up_limit"])  # (19)
                self._at_most([(above[t - 1], 1), (above[t], -1)], unit["ramp_down_limit"])  # (20)

    def _add_running_costs(self, unit: Instance, on: list[int], above: list[int]) -> None:
        points = unit["piecewise_production"]
        shares = [self._series(0, 1, point["cost"] - points[0]["cost"]) for point in points]  # (22)
        for t in range(self._periods):
            outputs = [(share[t], points[0]["mw"] - point["mw"]) for share, point in zip(shares, points, strict=True)]
            self._equal([(above[t], 1), *outputs], 0)  # (21)
            self._equal([(on[t], 1), *((share[t], -1) for share in shares)], 0)  # (23)

    def _variable(self, lower: float, upper: float, cost: float = 0.0, integer: bool = False) -> int:
        self._columns.append((cost, lower, upper, integer))
        return len(self._columns) - 1

    def _series(self, lower: float, upper: float, cost: float = 0.0, integer: bool = False) -> list[int]:
        return [self._variable(lower, upper, cost, integer) for _ in range(self._periods)]

    def _equal(self, weights: Weights, value: float) -> None:
        self._rows.append((weights, value, value))

    def _at_most(self, weights: Weights, value: float) -> None:
        self._rows.append((weights, -np.inf, value))

    def _load(self) -> None:
        cost, lower, upper, integer = np.array(self._columns).T.copy()
        count = len(cost)
        self.highs.addVars(count, lower, upper)
        self.highs.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
        self.highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), integer.astype(np.uint8))
        rows, least, most = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, rows[:-1])], dtype=np.int32)
        columns, values = np.array([entry for row in rows for entry in row]).T.copy()
        self.highs.addRows(len(rows), least, most, len(values), starts, columns.astype(np.int32), values)


def pypsa_network(instance: Instance) -> Any:
    """What PyPSA can say of an instance: no reserve, one start cost, and a straight line for each cost curve."""
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(range(instance["time_periods"]))
    network.add("Bus", "system")
    network.add("Load", "demand", bus="system", p_set=instance["demand"])
    for name, unit in instance["renewable_generators"].items():
        limits = {"p_min_pu": unit["power_output_minimum"], "p_max_pu": unit["power_output_maximum"]}
        network.add("Generator", name, bus="system", p_nom=1.0, **limits)
    for name, unit in instance["thermal_generators"].items():
        first, last = unit["piecewise_production"][0], unit["piecewise_production"][-1]
        size = last["mw"]
        slope = (last["cost"] - first["cost"]) / (size - first["mw"])
        network.add(
            "Generator",
            name,
            bus="system",
            committable=True,
            p_nom=size,
            p_min_pu=first["mw"] / size,
            marginal_cost=slope,
            stand_by_cost=first["cost"] - slope * first["mw"],
            start_up_cost=unit["startup"][-1]["cost"],
            min_up_time=unit["time_up_minimum"],
            min_down_time=unit["time_down_minimum"],
            up_time_before=unit["time_up_t0"],
            down_time_before=unit["time_down_t0"],
            ramp_limit_up=min(unit["ramp_up_limit"] / size, 1.0),
            ramp_limit_down=min(unit["ramp_down_limit"] / size, 1.0),
            ramp_limit_start_up=unit["ramp_startup_limit"] / size,
            ramp_limit_shut_down=unit["ramp_shutdown_limit"] / size,
        )
    return network
