"""A transportation simplex for many problems that share one cost matrix, compiled by numba.

One problem moves τ⁺ onto τ⁻. Its nodes are numbered sources first, then sinks.

Invariant: the basis is a spanning tree of the nodes. The arc between a node and its parent
carries `flow[node]` ≥ 0, and has reduced cost 0, where the reduced cost of an arc is
cost - potential[source] + potential[sink]. `preorder` lists the nodes so that the subtree of a
node is the `size[node]` entries from `position[node]` on.

Pricing uses integer costs: potentials never drift, no tolerance is needed, and the search
for a row's minimum vectorises. The kernels call no NumPy function and allocate nothing,
which keeps compilation short.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from otanova.arrays import Floats, Ints

Array = Any  # what a kernel receives is numba's array type, not NumPy's

#: The largest cost as an integer. A cycle of up to 2¹³ arcs still fits in 63 bits.
COST_STEPS = 2.0**49
SHORTLIST_PER_POINT = 12
ROWS_PER_PRICING = 4
PIVOTS_PER_BOUND = 64
PIVOTS_PER_NODE = 200


class Costs(NamedTuple):
    """The cost, in the forms that every problem shares."""

    exact: Array
    integer: Array
    shortlist: Array  # the cheapest pairs of points, in increasing cost
    step: float  # the cost of one integer step


class Tree(NamedTuple):
    """One thread's working memory."""

    point: Array  # node → support point
    node: Array  # support point → node
    parent: Array
    size: Array
    position: Array
    preorder: Array
    scratch: Array
    unplaced: Array  # support point → +1 for a source, -1 for a sink, 0 once in the tree
    mass: Array  # what each node still has to send or receive
    flow: Array
    potential: Array
    prices: Array  # integer costs, sources × sinks, flat


def prepare_costs(cost: Floats) -> Costs:
    """Round a symmetric cost matrix to integers and sort its cheapest pairs."""
    step = float(cost.max() or 1.0) / COST_STEPS
    first, second = np.triu_indices(len(cost), 1)
    pair_costs = cost[first, second]
    count = SHORTLIST_PER_POINT * len(cost)
    cheapest: Ints = np.arange(len(pair_costs))
    if count < len(pair_costs):
        cheapest = np.sort(np.argpartition(pair_costs, count)[:count])
    cheapest = cheapest[np.argsort(pair_costs[cheapest], kind="stable")]
    shortlist = np.column_stack([first[cheapest], second[cheapest]]).astype(np.uint32)
    exact = np.array(cost, dtype=np.float64, order="C")
    return Costs(exact, np.rint(exact / step).astype(np.int64), shortlist, step)


def empty_tree(points: int) -> Tree:
    """Allocate working memory for problems on this many support points."""
    indices: Array = np.empty((7, points), np.uint32)
    reals: Array = np.empty((2, points))
    return Tree._make(
        [*indices, np.empty(points, np.int8), *reals, np.empty(points, np.int64)]
        + [np.empty(points * points // 4 + 1, np.int64)]
    )


def _step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(function, _nrt=False, error_model="numpy", **options)


def _entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function for Python to call, cached on disk if any place is writable."""
    options = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


@_step
def number_nodes(signed: Array, tree: Tree) -> tuple[int, int]:
    """Make a node of each point with mass. Returns the counts of sources and of all nodes."""
    nodes = sources = 0
    for point in range(len(signed)):
        tree.unplaced[point] = (signed[point] > 0) - (signed[point] < 0)
        sources += signed[point] > 0
        nodes += signed[point] != 0
    next_source, next_sink = 0, sources
    for point in range(len(signed)):
        if signed[point] != 0:
            node = next_source if signed[point] > 0 else next_sink
            next_source += signed[point] > 0
            next_sink += signed[point] < 0
            tree.point[node] = point
            tree.node[point] = node
            tree.mass[node] = abs(signed[point])
            tree.size[node] = 1
    return sources, nodes


@_step
def greedy_basis(costs: Costs, tree: Tree, sources: int, nodes: int) -> float:
    """Fill the cheapest arcs first, and return the cost.

    Each arc exhausts one of its ends, which becomes a child of the other. `scratch` receives
    the nodes in that order: children before parents, the root last.
    """
    open_sources, open_sinks = sources, nodes - sources
    pair = first_open = 0
    total = 0.0
    for placed in range(nodes - 1):
        source = sink = -1
        while pair < len(costs.shortlist):
            one, other = costs.shortlist[pair, 0], costs.shortlist[pair, 1]
            pair += 1
            if tree.unplaced[one] * tree.unplaced[other] < 0:
                source = tree.node[one if tree.unplaced[one] > 0 else other]
                sink = tree.node[other if tree.unplaced[one] > 0 else one]
                break
        if source < 0:  # past the shortlist: the next open source takes its nearest open sink
            while tree.unplaced[tree.point[first_open]] == 0:
                first_open += 1
            source, least = first_open, np.inf
            for candidate in range(sources, nodes):
                point = tree.point[candidate]
                if tree.unplaced[point] and costs.exact[tree.point[source], point] < least:
                    sink, least = candidate, costs.exact[tree.point[source], point]
        # The last source or sink stays open, whatever ties and rounding say.
        source_ends = open_sources > 1 and (open_sinks == 1 or tree.mass[source] <= tree.mass[sink])
        child, parent = (source, sink) if source_ends else (sink, source)
        open_sources -= source_ends
        open_sinks -= not source_ends
        flow = tree.mass[child] if tree.mass[child] > 0 else 0.0
        tree.mass[parent] -= flow
        tree.flow[child] = flow
        tree.parent[child] = parent
        tree.size[parent] += tree.size[child]
        tree.unplaced[tree.point[child]] = 0
        tree.scratch[placed] = child
        tree.scratch[placed + 1] = parent
        total += flow * costs.exact[tree.point[source], tree.point[sink]]
    return total


@_step
def index_tree(costs: Costs, tree: Tree, sources: int, nodes: int) -> None:
    """Give the greedy basis its preorder, potentials and prices."""
    root = tree.scratch[nodes - 1]
    free_position = tree.node  # not needed once the basis stands
    tree.parent[root] = root
    tree.flow[root] = 0.0
    tree.position[root] = tree.potential[root] = 0
    tree.preorder[0] = root
    free_position[root] = 1
    for back in range(nodes - 1):
        node = tree.scratch[nodes - 2 - back]
        parent = tree.parent[node]
        position = free_position[parent]
        free_position[parent] += tree.size[node]
        free_position[node] = position + 1
        tree.position[node] = position
        tree.preorder[position] = node
        price = costs.integer[tree.point[node], tree.point[parent]]
        tree.potential[node] = tree.potential[parent] + (price if node < sources else -price)
    sinks = nodes - sources
    for source in range(sources):
        row = tree.point[source]
        for sink in range(sinks):
            column = tree.point[np.uint64(sources + sink)]
            tree.prices[np.uint64(source * sinks + sink)] = costs.integer[row, column]


@_step
def least_reduced_cost(prices: Array, potential: Array, source: int, sources: int, sinks: int) -> int:
    """Return the least reduced cost among the arcs of one source."""
    least = 1 << 62
    for sink in range(sinks):
        value = prices[np.uint64(source * sinks + sink)] + potential[np.uint64(sources + sink)]
        least = value if value < least else least
    return least - potential[source]


@_step
def entering_arc(tree: Tree, start: int, sources: int, nodes: int) -> tuple[int, int, int, int]:
    """Price sources from `start` on, a few at a time, until some arc lowers the cost.

    Returns that arc's source, sink and reduced cost (0 at the optimum), and the next start.
    """
    sinks = nodes - sources
    best_source = best = 0
    source = start
    for priced in range(sources):
        reduced = least_reduced_cost(tree.prices, tree.potential, source, sources, sinks)
        if reduced < best:
            best_source, best = source, reduced
        source = source + 1 if source + 1 < sources else 0
        if best < 0 and priced + 1 >= ROWS_PER_PRICING:
            break
    sink = sources
    if best < 0:
        wanted, row = best + tree.potential[best_source], best_source * sinks - sources
        while tree.prices[np.uint64(row + sink)] + tree.potential[np.uint64(sink)] != wanted:
            sink += 1
    return best_source, sink, best, source


@_step
def leaving_arc(tree: Tree, source: int, sink: int, sources: int) -> tuple[int, bool, int]:
    """Find the arc that empties first when flow enters from `source` to `sink`.

    Returns its lower node, whether it lies above the source, and the cycle's top node.
    """
    least, leaving, above_source = np.inf, source, True
    apex, target = np.uint32(source), tree.position[sink]
    while not tree.position[apex] <= target < tree.position[apex] + tree.size[apex]:
        if apex < sources and tree.flow[apex] < least:
            least, leaving = tree.flow[apex], int(apex)
        apex = tree.parent[apex]
    node = np.uint32(sink)
    while node != apex:
        if node >= sources and tree.flow[node] <= least:
            least, leaving, above_source = tree.flow[node], int(node), False
        node = tree.parent[node]
    return leaving, above_source, np.int64(apex)  # type: ignore[return-value]


@_step
def push_flow(tree: Tree, start: int, apex: int, sources: int, amount: float, growth: int) -> None:
    """From `start` up to the apex, take `amount` from sources' arcs and add it to sinks' arcs.

    Each subtree on the way also grows by `growth` nodes.
    """
    node = np.uint32(start)
    while node != apex:
        tree.flow[node] += -amount if node < sources else amount
        tree.size[node] += growth
        node = tree.parent[node]


@_step
def reroot(tree: Tree, inner: int, outer: int, leaving: int, sources: int, amount: float) -> None:
    """Hang the subtree of `leaving` from `outer` by its node `inner`, pushing flow on the way.

    `scratch` receives the subtree's new preorder.
    """
    moved = tree.size[leaving]
    node, new_parent, new_flow = inner, outer, abs(amount)
    done = 0
    done_from: int = tree.position[inner]
    while True:
        start, size = np.int64(tree.position[node]), np.int64(tree.size[node])
        before = done_from - start
        for offset in range(size - done):  # the node's subtree, less the part already copied
            index = start + offset + (0 if offset < before else done)
            tree.scratch[np.uint64(done + offset)] = tree.preorder[np.uint64(index)]
        old_parent, old_flow = tree.parent[node], tree.flow[node]
        tree.parent[node], tree.flow[node], tree.size[node] = new_parent, new_flow, moved - done
        if node == leaving:
            return
        new_flow = old_flow + (-amount if node < sources else amount)
        new_parent, node, done, done_from = node, old_parent, size, start  # type: ignore[assignment]


@_step
def splice(tree: Tree, start: int, moved: int, outer: int, shift: int) -> None:
    """Move the subtree at `start`, now in `scratch`, behind `outer`; shift its potentials."""
    anchor = np.int64(tree.position[outer])
    if anchor < start:
        target, first, count, direction = anchor + 1, start - 1, start - 1 - anchor, -1
    else:
        target, first, count = anchor + 1 - moved, start + moved, anchor + 1 - moved - start
        direction = 1
    for offset in range(count):
        index = first + direction * offset
        node = tree.preorder[np.uint64(index)]
        tree.preorder[np.uint64(index - direction * moved)] = node
        tree.position[node] = index - direction * moved
    for offset in range(moved):
        node = tree.scratch[offset]
        tree.preorder[np.uint64(target + offset)] = node
        tree.position[node] = target + offset
        tree.potential[node] += shift


@_step
def pivot(tree: Tree, source: int, sink: int, reduced: int, sources: int) -> float:
    """Bring an arc into the basis, and return the flow that it carries."""
    leaving, above_source, apex = leaving_arc(tree, source, sink, sources)
    inner, outer, sign = (source, sink, 1) if above_source else (sink, source, -1)
    amount = tree.flow[leaving]
    start, moved = np.int64(tree.position[leaving]), np.int64(tree.size[leaving])
    push_flow(tree, np.int64(tree.parent[leaving]), apex, sources, sign * amount, -moved)
    push_flow(tree, outer, apex, sources, -sign * amount, moved)
    reroot(tree, inner, outer, leaving, sources, sign * amount)
    splice(tree, start, moved, outer, sign * reduced)
    return amount


@_step
def duality_gap(signed: Array, tree: Tree, sources: int, nodes: int) -> float:
    """Bound, in integer steps, how far the cost can still fall.

    Lowering each source's potential by its worst violation makes the dual feasible.
    """
    gap = 0.0
    for source in range(sources):
        reduced = least_reduced_cost(tree.prices, tree.potential, source, sources, nodes - sources)
        gap -= signed[tree.point[source]] * reduced
    return gap


@_entry_point
def solve_batch(
    batch: Array, low: Array, high: Array, max_pivots: int, costs: Costs, tree: Tree, out: Array
) -> None:
    """Write a lower and an upper bound for each row's norm into `out`, NaN where it gives up.

    The two are equal unless the norm proved to be below `low` or at least `high`.
    """
    for problem in range(len(batch)):
        signed = batch[problem]
        sources, nodes = number_nodes(signed, tree)
        out[0, problem] = out[1, problem] = 0.0
        if sources == 0 or sources == nodes:
            continue
        lower, upper = 0.0, greedy_basis(costs, tree, sources, nodes)
        pivots, start = 0, np.int64(0)
        while upper >= low[problem] and lower < high[problem]:
            if pivots == 0:
                index_tree(costs, tree, sources, nodes)
            source, sink, reduced, start = entering_arc(tree, start, sources, nodes)
            if reduced == 0:
                upper = 0.0
                for node in range(nodes):
                    parent = tree.parent[node]
                    upper += tree.flow[node] * costs.exact[tree.point[node], tree.point[parent]]
                lower = upper
                break
            if pivots == max_pivots:
                lower = upper = np.nan
                break
            upper += pivot(tree, source, sink, reduced, sources) * reduced * costs.step
            pivots += 1
            if pivots % PIVOTS_PER_BOUND == 0 and upper >= high[problem]:
                lower = upper - duality_gap(signed, tree, sources, nodes) * costs.step
        out[0, problem], out[1, problem] = lower, upper
