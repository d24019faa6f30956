"""The rounding errors of doubles and of double-doubles."""

UNIT = 2.0**-52
"""Twice the relative error of one operation on doubles."""
DOUBLE_DOUBLE_UNIT = 2.0**-100
"""At least twice that of one operation on double-doubles."""
TINY = 2.0**-1010
"""Far more than the absolute error of one operation that underflows."""
LARGEST = 1e300
"""Rewards and finite bounds stay below this, so that no sum of them overflows."""
FOR_INFINITY = 1e100
"""Value iteration starts from this in place of infinity, which leaves it room to scale and add."""
UNDERFLOW = 1e-290
"""Below this, doubles cannot promise relative precision."""
