import math

import pytest

from cpct.numerics.notation import plus_minus


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.01198, 7.4e-5, "0.011980 ± 0.000074"),
        (7.9612, 0.4, "7.96 ± 0.40"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (12345.6, 321.0, "12350 ± 320"),
        (1.198e-9, 7.4e-11, "(1.198 ± 0.074)e-09"),
        (-4.2e7, 1.3e5, "(-4.200 ± 0.013)e+07"),
        (-1e-5, 0.02, "0.000 ± 0.020"),
        (3e-9, 2.5e-7, "(0.0 ± 2.5)e-07"),
        (1.0, 1e-17, "1.00000000000 ± 0.00000000001"),
        (2.5, math.inf, "2.5 ± inf"),
    ],
)
def test_a_value_and_its_error_share_their_notation(value, error, text):
    assert plus_minus(value, error) == text
