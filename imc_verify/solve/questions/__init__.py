"""The solver from outside: a `Solver` takes a question and gives a `Solved`."""
