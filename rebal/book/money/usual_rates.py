"""What currencies have been worth, roughly. It shows up a rate that is upside down, and never converts anything."""

from __future__ import annotations

from math import log

# The fewest and the most units that a US dollar has bought since 2000, rounded outwards. Currencies that inflation
# keeps moving, such as the lira and the rouble, are left out.
_PER_DOLLAR = {
    "USD": (1, 1),
    "EUR": (0.62, 1.22),
    "GBP": (0.47, 0.97),
    "CHF": (0.7, 1.85),
    "CAD": (0.9, 1.62),
    "AUD": (0.9, 2.1),
    "NZD": (1.13, 2.6),
    "SGD": (1.2, 1.86),
    "JPY": (75, 165),
    "HKD": (7.7, 7.9),
    "CNY": (6, 8.3),
    "CNH": (6, 8.3),
    "TWD": (27, 36),
    "KRW": (890, 1600),
    "INR": (39, 95),
    "IDR": (7000, 17500),
    "THB": (28, 46),
    "MYR": (2.9, 4.8),
    "PHP": (40, 60),
    "SEK": (5.8, 11.6),
    "NOK": (4.9, 12),
    "DKK": (4.6, 9.1),
    "PLN": (2, 5.1),
    "CZK": (14, 43),
    "HUF": (140, 450),
    "ILS": (3, 5),
    "ZAR": (5.5, 20),
    "BRL": (1.5, 6.4),
    "MXN": (8.9, 26),
    "CLP": (430, 1060),
    "COP": (1600, 5200),
    "SAR": (3.7, 3.8),
    "AED": (3.6, 3.7),
}
_FAR = log(5)  # beyond its range by this much, a rate is for 100 units, or of another currency


def excess(first: str, second: str, rate: float) -> float:
    """How far `rate` units of `second` for one of `first` is outside the usual range, in logarithms. 0 if unknown."""
    if first not in _PER_DOLLAR or second not in _PER_DOLLAR:
        return 0.0
    (low, high), (least, most) = _PER_DOLLAR[first], _PER_DOLLAR[second]
    return max(log(least / high / rate), log(rate * low / most), 0.0)


def usual_side(first: str, second: str, rate: float) -> int:
    """1 if the rate is usual and its inverse is not, -1 if it is the other way round, and 0 if that is open."""
    straight, inverse = excess(first, second, rate), excess(first, second, 1 / rate)
    return int(inverse > 4 * straight) - int(straight > 4 * inverse)


def is_far(first: str, second: str, rate: float) -> bool:
    return excess(first, second, rate) > _FAR
