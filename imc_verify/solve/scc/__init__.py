"""The work on the SCCs of a fixed point, one after another, in doubles."""
