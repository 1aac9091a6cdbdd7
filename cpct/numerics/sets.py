"""Disjoint sets within a kernel: an array in which each member points towards the one that represents its set."""

from cpct.numerics import Array
from cpct.numerics.compiled import inlined


@inlined
def set_of(sets: Array, member: int) -> int:
    """Follow the pointers from a member to the one that points to itself, and halve the way for the next time."""
    while sets[member] != member:
        sets[member] = sets[sets[member]]
        member = sets[member]
    return member
