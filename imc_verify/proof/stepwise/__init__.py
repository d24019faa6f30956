"""Bounds by applying the Bellman operator: for counted steps, and for the levels of a reward."""
