"""The loops of outage screening. Each works on a block of outages, which is the last axis of its arrays."""

from typing import Any

from oefcore.conic.jit import helper, kernel


@kernel(3)
def block_responses(lower: Any, upper: Any, flows: Any, response: Any, state: Any) -> None:
    """response = flows · U⁻¹ · L⁻¹ · state, which uses `state` up.

    Each matrix is in compressed rows. L and U come without their diagonals: L's is one, and `upper` ends with the
    inverse of U's.
    """
    starts, columns, values = lower
    for row in range(len(state)):
        for entry in range(starts[row], starts[row + 1]):
            _add_multiple(state[row], -values[entry], state[columns[entry]])

    starts, columns, values, inverse_diagonal = upper
    for row in range(len(state) - 1, -1, -1):
        target = state[row]
        for entry in range(starts[row], starts[row + 1]):
            _add_multiple(target, -values[entry], state[columns[entry]])
        scale = inverse_diagonal[row]
        for place in range(len(target)):
            target[place] *= scale

    starts, columns, values = flows
    for branch in range(len(response)):
        for entry in range(starts[branch], starts[branch + 1]):
            _add_multiple(response[branch], values[entry], state[columns[entry]])


@helper
def _add_multiple(target: Any, factor: float, source: Any) -> None:
    for place in range(len(target)):
        target[place] += factor * source[place]


@kernel(5, 6, 7, 8)
def screen_block(
    response: Any,
    shifts: Any,
    outages: Any,
    before: Any,
    watched: Any,
    worst_flows: Any,
    worst_outages: Any,
    excess: Any,
    limiting: Any,
    after: Any,
) -> None:
    """Work out each watched branch's flow after each outage in each period, and keep only the worst.

    `response` is by branch and `shifts` by period; across, both hold the outages' first members, then their second,
    and so on. `before` has the flows, the limits and the branches' numbers, each by period and branch. By that number,
    `worst_flows` and `worst_outages` rank the largest flows so far. By period and outage, `excess` is the most that a
    branch passes its limit, and `limiting` is that branch. `after` is room to work in.
    """
    flows, limits, numbers = before
    count = len(outages)
    for branch in watched:
        moved = response[branch]
        for period in range(len(shifts)):
            shift = shifts[period]
            flow = flows[period][branch]
            for place in range(count):
                after[place] = flow + moved[place] * shift[place]
            for place in range(count, len(moved)):
                after[place % count] += moved[place] * shift[place]

            number = numbers[period][branch]
            limit = limits[period][branch]
            ranked = worst_flows[number]
            notable = min(limit, abs(ranked[len(ranked) - 1]))
            any_notable = False
            for place in range(count):  # no early exit, so that the compiler can take several at a time
                any_notable |= abs(after[place]) > notable
            if not any_notable:
                continue

            for place in range(count):
                size = abs(after[place])
                if size > abs(ranked[len(ranked) - 1]):
                    _insert(ranked, worst_outages[number], after[place], outages[place])
                if size - limit > excess[period][place]:
                    excess[period][place] = size - limit
                    limiting[period][place] = number


@helper
def _insert(flows: Any, outages: Any, flow: float, outage: int) -> None:
    """Into a ranking by size, whose last entry drops out."""
    rank = len(flows) - 1
    while rank > 0 and abs(flows[rank - 1]) < abs(flow):
        flows[rank] = flows[rank - 1]
        outages[rank] = outages[rank - 1]
        rank -= 1
    flows[rank] = flow
    outages[rank] = outage
