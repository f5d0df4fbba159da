"""The small numbers that several packages share. One that belongs to a single method is named beside that method.

A double holds about 16 digits, and a sum of some thousands of them keeps about 12.
"""

# The error that plain arithmetic leaves, as a share of the numbers that went into it. Weights are of the order of 1,
# so it also serves them as it stands.
ROUNDOFF = 1e-12
# Two numbers are the same if they differ by this share. It allows for a trip through a file with ten digits.
SAME_NUMBER = 1e-9
# A smaller weight is none. It is one cent in ten million.
NO_WEIGHT = 1e-9
# Two quantities are the same if they differ by this many units. Brokers give fractions to six places at most.
SAME_QUANTITY = 1e-6
# Two amounts of money are the same if they round to the same cent.
SAME_AMOUNT = 0.005
# Two amounts that a file has rounded apart may differ by a cent, and a little for the arithmetic.
WITHIN_A_CENT = 0.011
# A smaller annual variance is none. It is a volatility of a millionth of a percentage point.
NO_VARIANCE = 1e-16
# The floor of a divisor that may be zero. It changes no other quotient.
TINY = 1e-300
