"""Disjoint sets within a kernel: an array in which each member points towards the one that represents its set."""

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, unsigned


@inlined
def set_of(sets: Array, member: int) -> int:
    """Follow the pointers from a member to the one that points to itself, and halve the way for the next time."""
    while sets[member] != member:
        sets[member] = sets[sets[member]]
        member = sets[member]
    return member


@inlined
def unite(sets: Array, first: int, second: int) -> bool:
    """Merge the sets of two members, and return whether they were separate. No member may point to a later one.

    That stays so, and hence each set is represented by its first member. This is Rem's algorithm with splicing: it
    climbs from both members at once, and hangs what it passes onto the earlier branch.
    """
    a, b = unsigned(first), unsigned(second)
    while sets[a] != sets[b]:
        if sets[a] < sets[b]:
            a, b = b, a
        above = unsigned(sets[a])
        sets[a] = sets[b]
        if above == a:
            return True
        a = above
    return False
