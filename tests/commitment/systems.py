"""Small systems whose best schedule can be worked out by hand."""

import oefcore

JOINT = {"network": "dc", "pricing": "joint", "gap": 1e-6}


def two_units(demand, hours=1.0, periods=None, **parts):
    """`base` makes 50 to 100 MW at 10 and costs 500 to start. `peak` is always on, and makes up to 200 MW at 50."""
    base = {"id": "base", "bus": 1, "p_min": 50, "p_max": 100, "cost_linear": 10, "committable": 1}
    return oefcore.Case(
        buses=[{"id": 1, "p_demand": 0}],
        generators=[
            base | {"start_cost": 500, "hours_initial": -10},
            {"id": "peak", "bus": 1, "p_min": 0, "p_max": 200, "cost_linear": 50},
        ],
        periods={"buses.1.p_demand": demand, "hours": hours, **(periods or {})},
        **parts,
    )


def evening(count=4):
    """The bundled 9-bus day, in `count` periods spread over it."""
    case = oefcore.load_case("ieee9_gas7_commitment")
    periods = {name: case.periods[name][2 :: 24 // count] for name in case.periods.columns}
    return case.replace(periods=periods | {"hours": 24 / count})


def states(result, unit="base"):
    return result.generators.on[result.generators.id == unit].round(6).tolist()
