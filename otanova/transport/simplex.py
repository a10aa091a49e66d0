"""A transportation simplex for many problems that share one cost matrix, compiled by numba.

One problem moves τ⁺ onto τ⁻. Its nodes are numbered sources first, then sinks.

Invariant: the basis is a spanning tree of the nodes. The arc between a node and its parent
carries `flow[node]` ≥ 0, and has reduced cost 0, where the reduced cost of an arc is
cost - potential[source] + potential[sink]. `position` numbers the nodes in preorder, so the
subtree of a node is those with the `size[node]` positions from `position[node]` on.

Pricing uses integer costs: potentials never drift, and no tolerance is needed. Pricing and tree
updates are branch-free passes over padded arrays, which vectorise and so beat chasing pointers.
The kernels call no NumPy function and allocate nothing, which keeps compilation short.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova._utils.compiling import compiled

Array = Any  # what a kernel receives is numba's array type, not NumPy's

#: The largest cost as an integer. A cycle of up to 2¹³ arcs still fits in 63 bits.
COST_STEPS = 2.0**49
SHORTLIST_PER_POINT = 32
ROWS_PER_PRICING = 4
PIVOTS_PER_NODE = 200
#: Passes over a source's prices, and over all nodes, run to a multiple of these.
PRICE_LANES, NODE_LANES = 32, 128
NOWHERE, UNAFFORDABLE = 0xFFFF, 1 << 62  # the position and price of padding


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
    scratch: Array
    source_path: Array
    sink_path: Array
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
    length = points + PRICE_LANES + NODE_LANES
    indices = [_aligned(length, np.uint16) for _ in range(8)]
    reals = [np.empty(points), np.empty(points)]
    prices = _aligned((points + PRICE_LANES) ** 2 // 4, np.int64)
    unplaced = np.empty(points, np.int8)
    return Tree._make([*indices, unplaced, *reals, _aligned(length, np.int64), prices])


def _aligned(length: int, dtype: type) -> Array:
    """Allocate an array that starts on a cache line."""
    raw: Array = np.empty(length + 64, dtype)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][:length]


def _step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, _nrt=False, error_model="numpy", **options)


def _entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function for Python to call."""
    return compiled(function, _nrt=False)


@_step
def padded(count: int, lanes: int) -> int:
    """Round up to a multiple of `lanes`, a power of 2."""
    return (count + lanes - 1) & -lanes


@_step
def number_nodes(signed: Array, tree: Tree) -> tuple[int, int]:
    """Make a node of each point with mass. Returns the counts of sources and of all nodes."""
    nodes = sources = 0
    for point in range(len(signed)):
        tree.unplaced[point] = int(signed[point] > 0) - int(signed[point] < 0)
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
    """Give the greedy basis its positions, potentials and prices."""
    root = tree.scratch[nodes - 1]
    free_position = tree.node  # not needed once the basis stands
    tree.parent[root] = root
    tree.flow[root] = 0.0
    tree.position[root] = tree.potential[root] = 0
    free_position[root] = 1
    for back in range(nodes - 1):
        node = tree.scratch[nodes - 2 - back]
        parent = tree.parent[node]
        position = free_position[parent]
        free_position[parent] += tree.size[node]
        free_position[node] = position + 1
        tree.position[node] = position
        price = costs.integer[tree.point[node], tree.point[parent]]
        tree.potential[node] = tree.potential[parent] + (price if node < sources else -price)
    for padding in range(nodes, len(tree.position)):
        tree.position[padding], tree.potential[padding] = NOWHERE, 0
    sinks, width = nodes - sources, padded(nodes - sources, PRICE_LANES)
    for source in range(sources):
        row = tree.point[source]
        for sink in range(sinks):
            column = tree.point[np.uint64(sources + sink)]
            tree.prices[np.uint64(source * width + sink)] = costs.integer[row, column]
        for sink in range(sinks, width):
            tree.prices[np.uint64(source * width + sink)] = UNAFFORDABLE


@_step
def least_reduced_cost(tree: Tree, source: int, sources: int, width: int) -> int:
    """Return the least reduced cost among the arcs of one source."""
    least = UNAFFORDABLE
    for sink in range(width):
        price = tree.prices[np.uint64(source * width + sink)]
        value = price + tree.potential[np.uint64(sources + sink)]
        least = value if value < least else least
    return least - tree.potential[source]


@_step
def entering_arc(tree: Tree, start: int, sources: int, nodes: int) -> tuple[int, int, int, int]:
    """Price sources from `start` on, a few at a time, until some arc lowers the cost.

    Returns that arc's source, sink and reduced cost (0 at the optimum), and the next start.
    """
    width = padded(nodes - sources, PRICE_LANES)
    best_source = best = 0
    source = start
    for priced in range(sources):
        reduced = least_reduced_cost(tree, source, sources, width)
        best_source = source if reduced < best else best_source
        best = reduced if reduced < best else best
        source = source + 1 if source + 1 < sources else 0
        if priced + 1 >= ROWS_PER_PRICING and best < 0:
            break
    best_sink, wanted = 0, best + tree.potential[best_source]
    for sink in range(width):
        price = tree.prices[np.uint64(best_source * width + sink)]
        match = sink if price + tree.potential[np.uint64(sources + sink)] == wanted else 0
        best_sink = match if match > best_sink else best_sink
    return best_source, sources + best_sink, best, source


@_step
def within(position: int, start: int, count: int) -> bool:
    """Test start <= position < start + count with one 16-bit comparison."""
    return np.uint16(position - start) < np.uint16(count)  # type: ignore[return-value]


@_step
def climb(tree: Tree, start: int, other: int, path: Array) -> int:
    """Record the nodes from `start` up to, but without, its common ancestor with `other`."""
    node, target, length = np.uint64(start), np.int64(tree.position[other]), 0
    while not within(target, np.int64(tree.position[node]), np.int64(tree.size[node])):
        path[np.uint64(length)] = node
        node = np.uint64(tree.parent[node])
        length += 1
    return length


@_step
def bottleneck(flow: Array, path: Array, length: int) -> tuple[int, float]:
    """Find the least flow among the arcs that lose flow: every second one, from the first."""
    index, least = 0, np.inf
    for half in range((length + 1) >> 1):
        value = flow[path[np.uint64(2 * half)]]
        index = 2 * half if value < least else index
        least = value if value < least else least
    return index, least


@_step
def push_flow(tree: Tree, path: Array, first: int, length: int, amount: float, growth: int) -> None:
    """Alternately take and add `amount` along a path, whose subtrees grow by `growth` nodes."""
    change = amount if first & 1 else -amount
    for index in range(first, length):
        node = path[np.uint64(index)]
        tree.flow[node] += change
        tree.size[node] += growth
        change = -change


@_step
def renumber(tree: Tree, path: Array, last: int, outer: int, nodes: int, shift: int) -> None:
    """Renumber the nodes for hanging the subtree of path[last] from `outer` by path[0].

    The subtree's potentials change by `shift`.
    """
    old, new, lanes = tree.position, tree.scratch, padded(nodes, NODE_LANES)
    start, moved = np.int64(old[path[last]]), np.int64(tree.size[path[last]])
    behind = np.int64(old[outer]) + 1
    if behind <= start:
        target, first, count, slide = behind, behind, start - behind, moved
    else:
        target, first, count, slide = behind - moved, start + moved, behind - moved - start, -moved
    for node in range(lanes):
        tree.potential[node] += shift if within(np.int64(old[node]), start, moved) else 0
    for node in range(lanes):  # the nodes between the subtree's old and new place slide over
        new[node] = old[node] + (slide if within(np.int64(old[node]), first, count) else 0)
    # Each node of the path, with what is left of its subtree, follows the one that was below it.
    for back in range(last + 1):
        index = last - back
        start, size = np.int64(old[path[index]]), np.int64(tree.size[path[index]])
        below = path[index - 1 if index else 0]
        split = np.uint16(old[below])
        after = np.uint16(target - start)
        before = np.uint16(after + (tree.size[below] if index else 0))
        for node in range(lanes):
            place, kept = old[node], new[node]
            renumbered = np.uint16(place + (before if place < split else after))
            new[node] = renumbered if within(np.int64(place), start, size) else kept
    for node in range(lanes):
        old[node] = new[node]


@_step
def reverse_path(tree: Tree, path: Array, last: int, outer: int, amount: float) -> None:
    """Turn the path's arcs around so that it hangs from `outer`, pushing flow on the way."""
    moved = np.int64(tree.size[path[last]])
    parent, flow, below, change = outer, amount, 0, -amount
    for index in range(last + 1):
        node = path[np.uint64(index)]
        old_flow = tree.flow[node]
        old_size: Any = np.int64(tree.size[node])
        tree.parent[node], tree.flow[node], tree.size[node] = parent, flow, moved - below
        parent, flow, below, change = node, old_flow + change, old_size, -change


@_step
def pivot(tree: Tree, source: int, sink: int, reduced: int, nodes: int) -> float:
    """Bring an arc into the basis, and return the flow that it carries.

    The arc closes a cycle. The arc of that cycle which empties first leaves, on the inner side.
    """
    inner_path, outer_path, outer, shift = tree.source_path, tree.sink_path, sink, reduced
    inner_length = climb(tree, source, sink, inner_path)
    outer_length = climb(tree, sink, source, outer_path)
    last, amount = bottleneck(tree.flow, inner_path, inner_length)
    sink_last, sink_amount = bottleneck(tree.flow, outer_path, outer_length)
    if sink_amount <= amount:
        inner_path, outer_path, outer, shift = outer_path, inner_path, source, -reduced
        inner_length, outer_length = outer_length, inner_length
        last, amount = sink_last, sink_amount
    moved = np.int64(tree.size[inner_path[last]])
    renumber(tree, inner_path, last, outer, nodes, shift)
    reverse_path(tree, inner_path, last, outer, amount)
    push_flow(tree, inner_path, last + 1, inner_length, amount, -moved)
    push_flow(tree, outer_path, np.int64(0), outer_length, amount, moved)
    return amount


@_step
def duality_gap(signed: Array, tree: Tree, sources: int, nodes: int) -> float:
    """Bound, in integer steps, how far the cost can still fall.

    Lowering each source's potential by its worst violation makes the dual feasible.
    """
    gap, width = 0.0, padded(nodes - sources, PRICE_LANES)
    for source in range(sources):
        gap -= signed[tree.point[source]] * least_reduced_cost(tree, source, sources, width)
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
        pivots = 0
        start: Any = np.int64(0)  # a literal 0 would compile entering_arc twice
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
            upper += pivot(tree, source, sink, reduced, nodes) * reduced * costs.step
            pivots += 1
            if upper >= high[problem] and pivots % (nodes // 4 + 16) == 0:
                lower = upper - duality_gap(signed, tree, sources, nodes) * costs.step
        out[0, problem], out[1, problem] = lower, upper
