"""Reductions: each answers a question by way of simpler ones, and lifts their answers back.

`pipeline.py` lists them in order, and `reduction.py` has the lifting that most of them share.
"""
