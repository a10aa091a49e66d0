"""The stratified permutation on a line, from shuffle to statistic, compiled by numba.

The shuffles are those of `Generator.permuted` on NumPy's SFC64, so the draws are those of
`StratifiedPermutation.sampler`. The kernels allocate nothing, which keeps compilation short, and
their indices are unsigned, which spares numba a test for negative ones.
"""

from functools import partial
from typing import Any

from numpy import uint64

from otanova._utils.compiling import compiled

Array = Any  # what a kernel receives is numba's array type, not NumPy's

#: Sums may be taken in any order, so that they vectorise.
_vectorised = partial(compiled, fastmath={"reassoc", "contract"})


@compiled
def _refill(state: Array, words: Array) -> None:
    """Advance SFC64, and write each output as two 32-bit words, the lower first."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for pair in range(len(words) // 2):
        output = a + b + counter
        counter += uint64(1)
        a = b ^ (b >> uint64(11))
        b = c + (c << uint64(3))
        c = ((c << uint64(24)) | (c >> uint64(40))) + output
        words[uint64(2 * pair)] = output & uint64(0xFFFFFFFF)
        words[uint64(2 * pair + 1)] = output >> uint64(32)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@compiled
def shuffle(state: Array, words: Array, edges: Array, picks: Array, decks: Array) -> None:
    """In each row of `decks`, shuffle the entries between each two `edges`, by Fisher and Yates.

    `state` is the generator's. `words` and `picks` are scratch space.
    """
    one = uint64(1)
    stock = used = uint64(len(words))
    for stratum in range(len(edges) - 1):
        size = uint64(edges[stratum + 1] - edges[stratum])
        widest = uint64(0)
        while widest < size - one:
            widest = widest + widest + one
        for draw in range(len(decks)):
            # Place i swaps with the first masked word that is at most i. Rejected words are
            # overwritten rather than branched on, since no processor can predict them.
            place = size - one
            mask = widest
            while mask:
                while place > mask >> one:
                    if used == stock:
                        _refill(state, words)
                        used = uint64(0)
                    pick = words[used] & mask
                    used += one
                    picks[place] = pick
                    place -= uint64(pick <= place)
                mask >>= one
            deck = decks[draw, edges[stratum] :]
            place = size - one
            while place:
                other = picks[place]
                deck[place], deck[other] = deck[other], deck[place]
                place -= one


@_vectorised
def measure(
    decks: Array,
    hands: Array,
    gaps: Array,
    steps: Any,
    counts: Array,
    table: Array,
    squares: Array,
    totals: Array,
) -> None:
    """For each row of `decks`, write Σ_m ‖(Lμ)_m‖ to `totals` and n·∫F(1 - F) to `squares`.

    A deck holds each observation's support point. Each row of `hands` names a cell, and where its
    n observations start and stop in a deck; F is their distribution function. `steps` applies L.
    `counts` and `table` are scratch space, and `counts` starts and ends as zeros.
    """
    edges = len(gaps)
    for draw in range(len(decks)):
        for row in range(len(table)):
            for edge in range(edges):
                table[row, edge] = 0.0
        below = table[steps.height]
        for hand in range(len(hands)):
            cell = hands[hand, 0]
            dealt = decks[draw, hands[hand, 1] : hands[hand, 2]]
            size = len(dealt)
            for place in range(size):
                counts[dealt[place]] += 1
            running = 0
            for edge in range(edges):
                running += counts[edge]
                counts[edge] = running
            spread = 0.0
            for edge in range(edges):
                below[edge] = counts[edge]
                spread += gaps[edge] * below[edge] * (size - below[edge])
            for point in range(edges + 1):
                counts[point] = 0
            squares[hand, draw] = spread / size
            for step in range(steps.starts[cell], steps.starts[cell + 1]):
                target = uint64(steps.target[step])
                weight = steps.weight[step] / size
                for edge in range(edges):
                    table[target, edge] += weight * below[edge]
        for step in range(steps.starts[-1], len(steps.target)):
            target = uint64(steps.target[step])
            source = uint64(steps.source[step])
            weight = steps.weight[step]
            for edge in range(edges):
                table[target, edge] += weight * table[source, edge]
        total = 0.0
        for row in range(steps.results):
            for edge in range(edges):
                total += gaps[edge] * abs(table[row, edge])
        totals[draw] = total
