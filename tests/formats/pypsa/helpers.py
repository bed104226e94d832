import warnings

import pytest

import oefcore


def load(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return oefcore.load_case(source, **options)


def cost(source, **options):
    """Our optimum, on PyPSA's own model of the grid."""
    result = oefcore.solve(load(source, **options), network="dc", threads=1, gap=1e-6)
    assert result.status == "optimal", result.message
    return result.objective


def notes(source, **options):
    return "\n".join(load(source, **options).warnings)


def pypsas_optimum(network):
    """None if there is none."""
    _, condition = network.optimize(solver_name="highs", log_to_console=False, mip_rel_gap=1e-9, time_limit=10)
    if condition == "time_limit":
        pytest.skip("HiGHS stalls on this program, as it does on some with quadratic costs")
    assert condition in ("optimal", "infeasible"), condition
    return network.objective if condition == "optimal" else None


def need(network, table, attribute):
    if attribute not in network.components[table].defaults.index:
        pytest.skip(f"the installed PyPSA has no {attribute}")


def need_curves(network):
    if not hasattr(network.components["generators"], "piecewise"):
        pytest.skip("the installed PyPSA has no piecewise attributes")
