"""Line outage distribution factors from one factorisation, also for joint outages (Güler, Gross and Liu, 2007).

Losing some branches moves the other flows just as phase shifts on them would, if those bring their own flows to zero.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from oefcore.arrays import Array, Flags, Floats, Indices, typical
from oefcore.errors import CaseError
from oefcore.search.security.kernels import block_responses

_STIFF = 1e-5  # of a typical reactance; a branch below this keeps its flow as an unknown, as 1/x would swamp the rest
_LEAST_REACTANCE = 1e-10  # of a typical one; it shares the flow in a loop of branches that have none
_PIVOT_THRESHOLD = 0.01  # the diagonal is kept as the pivot unless it is below this share of its column


class DcNetwork:
    """One period's branches under the DC laws, factorised."""

    def __init__(self, start: Indices, end: Indices, reactance: Floats, is_reference: Flags) -> None:
        usual = typical(reactance)
        reactance = np.where(reactance == 0, _LEAST_REACTANCE, reactance / usual)
        stiff = np.abs(reactance) < _STIFF
        self._susceptance = np.where(stiff, 0.0, 1 / reactance)

        # The unknowns are the angles, and then the flows of the stiff branches.
        across = _incidence(start, end, len(is_reference))[:, ~is_reference]
        driven = sparse.diags_array(self._susceptance) @ across
        own_flow = sparse.eye_array(len(start), format="csc")[:, stiff]
        laws = sparse.block_array(
            [[across.T @ driven, across[stiff].T], [across[stiff], sparse.diags_array(-reactance[stiff])]], format="csc"
        )
        try:
            factor = splu(laws, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
        except RuntimeError:
            raise CaseError("secure: the reactances around a loop cancel, so the DC laws fix no flows") from None
        flows = sparse.hstack([driven, own_flow], format="csr")
        self._lower = _compressed(sparse.tril(factor.L, -1))
        self._upper = (*_compressed(sparse.triu(factor.U, 1)), 1 / factor.U.diagonal())
        self._flows = _compressed(flows[:, np.argsort(factor.perm_c)])
        self._sources = _compressed(flows[:, np.argsort(factor.perm_r)])  # as the laws are symmetric

    def responses(self, shifted: Indices) -> Floats:
        """How each branch's flow moves with a phase shift on each of the `shifted` branches, to a scale of its own."""
        starts, unknowns, values = self._sources
        state = np.zeros((len(self._upper[-1]), len(shifted)))
        for step in range(2):  # a flow depends on two unknowns at most
            entry = starts[shifted] + step
            has = np.flatnonzero(entry < starts[shifted + 1])
            state[unknowns[entry[has]], has] = values[entry[has]]
        response = np.zeros((len(self._susceptance), len(shifted)))
        response[shifted, np.arange(len(shifted))] = -self._susceptance[shifted]
        block_responses(self._lower, self._upper, self._flows, response, state)
        return response


def cancelling_shifts(response: Floats, members: Indices) -> Floats:
    """For each outage, the matrix from its members' flows to the shifts that bring those flows to zero.

    `members` has a column of branches for each outage, and `response` is that to them all, row after row.
    """
    columns = np.arange(members.size).reshape(members.shape)
    among_members = response[members.T[:, :, None], columns.T[:, None, :]]
    try:
        return -np.linalg.inv(among_members).astype(float)
    except np.linalg.LinAlgError:
        raise CaseError("secure: after an outage the reactances around a loop cancel, so no flows are fixed") from None


def _incidence(start: Indices, end: Indices, bus_count: int) -> sparse.csr_array:
    count = len(start)
    entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.append(start, end))
    return sparse.csr_array(entries, shape=(count, bus_count))


def _compressed(matrix: sparse.sparray) -> tuple[Array, Array, Array]:
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    return rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
