"""Parity objectives, which are solved as reachability. docs/guarantees.md has the argument."""
