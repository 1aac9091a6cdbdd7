"""Circuits solved in many digits, by a method that shares nothing with cpct's."""

import itertools
from fractions import Fraction

import mpmath


def least_dissipation(links, fixed=None):
    """The dissipation of a circuit whose links are rows (i, j, conductance, emf), computed with 250 digits.

    `fixed` maps some nodes to their potentials. Each free node in turn is taken out of the quadratic form.
    """
    fixed = fixed or {}
    form = {}
    with mpmath.workdps(250):
        for i, j, conductance, offset in links:
            shift = Fraction(offset)
            terms = [
                ("one", mpmath.mpf(shift.numerator) / shift.denominator + fixed.get(j, 0) - fixed.get(i, 0))
            ]
            terms += [(node, sign) for node, sign in ((j, 1), (i, -1)) if node not in fixed and i != j]
            for (a, x), (b, y) in itertools.product(terms, repeat=2):
                form.setdefault(a, {})[b] = form.get(a, {}).get(b, 0) + mpmath.mpf(conductance) * x * y
        for node in [node for node in form if node != "one"]:
            row = form.pop(node)
            pivot = row.pop(node) + mpmath.mpf(10) ** -200
            for a, x in row.items():
                del form[a][node]
                for b, y in row.items():
                    form[a][b] = form[a].get(b, 0) - x * y / pivot
        least = float(form.get("one", {}).get("one", 0))
    return least if least > 1e-180 else 0.0
