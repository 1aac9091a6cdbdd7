"""A value and its error as text."""

import math

_ERROR_DIGITS = 2  # significant digits of the error
_MOST_DIGITS = 12  # significant digits of the value, however small its error
_SMALLEST = 1e-300  # below this, a power of ten may round to 0
_PLAIN_POWERS = range(-4, 6)  # numbers with these powers of ten are written without an exponent


def plus_minus(value: float, error: float) -> str:
    """Format a value and its error to the same decimal and power of ten: 0.011980 ± 0.000074, (1.198 ± 0.074)e-09."""
    if not (error > _SMALLEST and math.isfinite(value + error)):
        return f"{value:.6g} ± {error:.2g}"
    power = _power_of(max(abs(value), error), _MOST_DIGITS)
    last = max(_power_of(error, _ERROR_DIGITS) - _ERROR_DIGITS, power - _MOST_DIGITS) + 1
    error = max(error, 10.0**last)
    if power in _PLAIN_POWERS:
        return _both(value, error, -last)
    return f"({_both(value / 10.0**power, error / 10.0**power, power - last)})e{power:+03d}"


def _power_of(value: float, digits: int) -> int:
    """The power of ten of a value's first digit, once the value is rounded to this many significant digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _both(value: float, error: float, decimals: int) -> str:
    """The text "value ± error", with both rounded to this many decimals; a negative number rounds to tens and above."""
    return " ± ".join(f"{round(number, decimals):z.{max(decimals, 0)}f}" for number in (value, error))
