"""What is measured on a path, with a type for each measure, and the questions that ask for one.

The solver and the proof know the *objectives* (reachability, safety, totals, gain and parity) and
counted steps. The measures of `measures.py` are reduced to those.
"""
