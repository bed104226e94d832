"""The default method: branch and bound on the master, with the grid solved only to check a candidate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oefcore.arrays import Floats
from oefcore.conic.program import ConeProgram
from oefcore.methods.clearing import Clearing, Market
from oefcore.methods.effort import Effort
from oefcore.methods.incumbent import Incumbent
from oefcore.methods.master import couple
from oefcore.methods.regions import Cut, Region, TUNE
from oefcore.methods.tree import Node, Tree
from oefcore.models.envelopes import Relaxation


class MarketTree(Tree):
    """One market on its own: the least payment - values·burn."""

    def __init__(self, market: Market, region: Region, values: Floats, tolerance: float, effort: Effort) -> None:
        super().__init__([market], market.solver, effort, lambda function, items: list(map(function, items)))
        self.values, self._tolerance, self._burn = values, tolerance, region.relaxation.columns.gas.burn
        self.response: Clearing | None = None
        self.plant([region])

    @property
    def tolerance(self) -> float:
        return self._tolerance

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        cost = programs[0].cost.copy()
        cost[self._burn] = -self.values
        return replace(programs[0], cost=cost), [0, len(cost)]

    def offer(self, estimate: float, clearings: list[Clearing]) -> None:
        if estimate < self.best:
            self.best, self.response = estimate, clearings[0]

    def run(self, solves: int) -> None:
        limit = self.solves + solves
        while self.is_open and self.solves < limit and not self.effort.spent:
            self.advance()


class Search(Tree):
    def __init__(self, incumbent: Incumbent, gap: float, scale: float, effort: Effort) -> None:
        super().__init__(incumbent.markets, incumbent.dispatcher.solver, effort, effort.map)
        self.incumbent, self.gap = incumbent, gap
        self.relaxations = [Relaxation(market.net) for market in self.markets]
        self.best = incumbent.objective
        self._candidate: tuple[float, list[Clearing]] | None = None
        self._checked_at = 0
        self._checks: dict[bytes, int] = {}
        self._scale = scale

    @property
    def tolerance(self) -> float:
        size = abs(self.best) if self.best < np.inf else self._scale
        return max(self.gap * size, 1e-9 * sum(market.net.money for market in self.markets))

    def assemble(self, programs: Sequence[ConeProgram]) -> tuple[ConeProgram, list[int]]:
        master = self.incumbent.master
        return couple(master.grid, master.program, self.relaxations, programs)

    def offer(self, estimate: float, clearings: list[Clearing]) -> None:
        rival = min(self.best, self._candidate[0] if self._candidate else np.inf)
        if estimate < rival - self.tolerance / 50:
            self._propose(*self.incumbent.polish(estimate, clearings, self.tolerance))

    def _propose(self, estimate: float, clearings: list[Clearing]) -> None:
        if self._checks.get(_fingerprint(clearings), 0) < 4:
            self._candidate = estimate, clearings

    def run(self) -> None:
        boxes = [relaxation.whole_box() for relaxation in self.relaxations]
        if not all(boxes):
            self.effort.record(self.best, np.inf)
            return
        self.plant([Region(relaxation, box) for relaxation, box in zip(self.relaxations, boxes, strict=True) if box])
        while self.is_open and not (self.effort.spent and self.solves):
            if self._check_is_due():
                self._check()
            else:
                self.advance()
            self.effort.nodes = self.solves
            self.effort.record(self.best, self.bound)
        if self._candidate and self._candidate[0] < self.best - self.tolerance / 5 and not self.effort.interrupted:
            self._check()

    def _check_is_due(self) -> bool:
        if not self._candidate:
            return False
        estimate = self._candidate[0]
        if self.top.bound >= estimate - 0.9 * self.tolerance:
            return True
        grid_size = 3 * self.incumbent.master.grid.branch_count
        node_size = sum(len(item.template.offset) for item in self.relaxations)
        return estimate < self.best - self.tolerance / 5 and (self.solves - self._checked_at) * node_size > 3 * grid_size

    def _check(self) -> None:
        assert self._candidate
        (estimate, clearings), self._candidate = self._candidate, None
        key = _fingerprint(clearings)
        repeats = self._checks.get(key, 0)
        self._checks[key] = repeats + 1
        if repeats > 1:  # the grid would rather pay the penalty than follow this burn
            self.incumbent.penalty = min(100 * self.incumbent.penalty, 1e5)
        self.incumbent.hold(clearings, self.tolerance, rigid=repeats > 0)
        self.best, self.version, self._checked_at = self.incumbent.objective, self.version + 1, self.solves
        if TUNE['log']: print(f'{self.effort.seconds:.2f} check est {estimate:.1f} best {self.best:.1f} bound {self.bound:.1f} rep {repeats}')

    def refine(self, node: Node) -> list[Node]:
        if TUNE['log']>1 and node.solution: print(f'{self.effort.seconds:.2f} n {self.solves} heap {len(self._heap)} gap {self.best-node.bound:.1f}', self.shortfalls(node).round(), self._worst_flaw(node))
        if len(self.markets) > 1 and node.solution and self.incumbent.answer:
            if self._candidate and self._candidate[0] < self.best - self.tolerance:
                self._check()
                return [replace(node)]
            marks = node.marks
            if (self.shortfalls(node) > (self.cutoff - node.bound) / 10).sum() > 1:
                if not marks or marks['best'] > self.best + self.tolerance:
                    return self._decompose(node, self.incumbent.burn_values(self.incumbent.answer.dispatch), True)
                if marks.get('fresh'):
                    out = self.tightened(node, range(len(self.markets)))
                    for item in out:
                        item.marks = {**marks, 'fresh': item.bound - node.bound > TUNE['again'] * (self.cutoff - node.bound), 'at': item.splits}
                    return out
                if node.splits - marks['at'] >= TUNE.get('every', 99):
                    duals = node.solution.duals[-sum(len(m.net.units.row) for m in self.markets):]
                    return self._decompose(node, np.split(-duals, np.cumsum([len(m.net.units.row) for m in self.markets])[:-1]), False)
        return super().refine(node)

    def _decompose(self, node: Node, values: list[Floats], root: bool) -> list[Node]:
        share = max(self.tolerance, TUNE.get('rel', .05) * (self.best - node.bound)) * TUNE['share'] / len(self.markets)
        trees = [MarketTree(*item, share, self.effort) for item in zip(self.markets, node.regions, values, [share] * 0 or values, strict=True)] if 0 else [MarketTree(m, r, v, share, self.effort) for m, r, v in zip(self.markets, node.regions, values)]
        held = self.incumbent.answer.clearings
        if root:
            for tree, clearing in zip(trees, held):
                tree.offer(clearing.payment - tree.values @ clearing.burn, [clearing])
        own = [t.best for t in trees]
        self.effort.map(lambda tree: tree.run(TUNE['own']), trees)
        if TUNE['log']: print(f'{self.effort.seconds:.2f} decomp gap {self.best-node.bound:.1f}', [(t.solves, round(o - t.best,1), round(t.best - t.bound,1)) for t, o in zip(trees, own)])
        self.solves += sum(t.solves for t in trees)
        if any(tree.bound == np.inf for tree in trees):
            return []
        regions = tuple(region.with_cut(Cut(tree.values, tree.bound)) if tree.bound > -np.inf else region for region, tree in zip(node.regions, trees, strict=True))
        responses = [tree.response or old for tree, old in zip(trees, held, strict=True)]
        mixes = [responses] + [[*held[:k], responses[k], *held[k + 1 :]] for k in np.argsort([t.best - o for t, o in zip(trees, own)])[:4] if responses[k] is not held[k]]
        for mix in mixes:
            estimate, clearings = self.incumbent.polish(np.inf, mix, self.tolerance)
            if estimate < min(self.best, self._candidate[0] if self._candidate else np.inf) - self.tolerance / 50:
                self._propose(estimate, clearings)
        return self.solved([Node(regions, node.bound, splits=node.splits, marks={'best': self.best, 'fresh': True, 'at': node.splits})])


def _fingerprint(clearings: list[Clearing]) -> bytes:
    return b"".join((clearing.burn.round(5) + 0.0).tobytes() for clearing in clearings)
