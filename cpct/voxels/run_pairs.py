"""The inner loop of the count of pairs: the pairs of voxels in two runs, by the step from one to the other.

Between the runs [a, b) and [c, d) of two rows, the number of pairs that are t columns apart is a trapezoid in t. Its
slope changes by +1 at c − b and at d − a, and by −1 at c − a and at d − b. So a pair of runs costs four additions,
however long they are, and the counts follow by summing twice.
"""

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.voxels.runs import Runs

# Runs that are drawn from far apart each wait for memory, so they are drawn in bursts of successive ones. A burst is
# less representative than as many single runs, so it gains one run only for this much stride, up to this many.
_STRIDE_PER_RUN = 16
_LONGEST_BURST = 16
_MULTIPLIER = 6364136223846793005  # of Knuth's linear congruential generator for 64 bits


@kernel
def count_pairs(
    runs: Runs,
    shape: tuple[int, ...],
    periodic: tuple[bool, ...],
    step: tuple[int, int, int],
    bins: Array,
    stride: int,
    state: int,
    bends: Array,
    counts: Array,
) -> None:
    """Add the pairs of voxels in the phase that are `step` apart, or t columns more, to `counts` in the bin `bins[t]`.

    The pairs start from one burst of runs out of each `stride` successive ones, drawn with the random integer `state`,
    and count `stride` times. `counts` is [part, in one cluster or not, between two parts or not, bin]; a pair between
    two parts is entered in both. `bends` is room for the changes of slope, with the same first three axes, and is 0.
    """
    pages, rows, columns = shape
    dz, dy, lowest = step
    width = len(bins)
    images = 1 if periodic[2] else 0
    burst = min(1 + stride // _STRIDE_PER_RUN, _LONGEST_BURST)
    run = 0
    left = 0  # of this burst
    stratum = 0  # the first run of those that the next burst is drawn from
    while True:
        if left == 0:
            state = state * _MULTIPLIER + 1
            drawn = (unsigned(state) >> unsigned(32)) * unsigned(stride) >> unsigned(32)  # below `stride`
            run = stratum + burst * signed(drawn)
            stratum += burst * stride
            left = burst
        else:
            run += 1
        left -= 1
        if run >= len(runs.rows):
            break
        z, y = divmod(runs.rows[run], rows)
        z = _moved(z, dz, pages, periodic[0])
        y = _moved(y, dy, rows, periodic[1])
        if z < 0 or y < 0:
            continue
        label = runs.labels[run]
        part = runs.parts[run]
        end = runs.firsts[z * rows + y + 1]
        for image in range(-images, images + 1):
            # This run, moved by the lowest step, so that the other's distance from it is an index of `bins`.
            start = runs.starts[run] + lowest + image * columns
            stop = runs.stops[run] + lowest + image * columns
            if start >= columns or stop + width <= 1:
                continue
            other = _first_beyond(runs.stops, runs.firsts[z * rows + y], end, start)
            while other < end and runs.starts[unsigned(other)] < stop + width - 1:
                c = runs.starts[unsigned(other)]
                d = runs.stops[unsigned(other)]
                other_part = runs.parts[unsigned(other)]
                is_joined = unsigned(label == runs.labels[unsigned(other)])
                crosses = unsigned(part != other_part)
                _add_trapezoid(bends[unsigned(part), is_joined, crosses], width, start, stop, c, d)
                if crosses:
                    _add_trapezoid(bends[unsigned(other_part), is_joined, crosses], width, start, stop, c, d)
                other += 1
    _sum_twice(bends, bins, stride, counts)


@inlined
def _sum_twice(bends: Array, bins: Array, weight: int, counts: Array) -> None:
    """Turn the changes of slope into numbers of pairs, add these to their bins, and set the changes to 0 again."""
    width = len(bins)
    for part in range(len(bends)):
        for is_joined in range(2):
            for crosses in range(2):
                own = bends[part, is_joined, crosses]
                pairs = own[width + 1]
                slope = 0
                for index in range(width):
                    counts[part, is_joined, crosses, bins[index]] += pairs * weight
                    slope += own[index]
                    pairs += slope
                for index in range(width + 2):
                    own[index] = 0


@inlined
def _moved(index: int, step: int, length: int, is_periodic: bool) -> int:
    """The index that a step along an axis leads to, or −1 if it leaves the image."""
    index += step
    if 0 <= index < length:
        return index
    return index % length if is_periodic else -1


@inlined
def _first_beyond(stops: Array, low: int, high: int, column: int) -> int:
    """The first of the runs from `low` to `high` that has a voxel in this column or a later one, by bisection."""
    # For speed, the loop has no branch that depends on the runs.
    count = high - low
    while count > 1:
        half = count >> 1
        low += half * (stops[unsigned(low + half - 1)] <= column)
        count -= half
    return low + (count > 0 and stops[unsigned(low)] <= column)


@inlined
def _add_trapezoid(bends: Array, width: int, a: int, b: int, c: int, d: int) -> None:
    """Enter the pairs between the runs [a, b) and [c, d) for 0 ≤ t < width. Their number at 0 goes after the bends."""
    bends[unsigned(max(c - b, 0))] += 1
    bends[unsigned(min(max(c - a, 0), width))] -= 1
    bends[unsigned(min(max(d - b, 0), width))] -= 1
    bends[unsigned(min(d - a, width))] += 1
    bends[unsigned(width + 1)] += max(min(b, d) - max(a, c), 0)
