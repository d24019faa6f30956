"""Proofs about the long run: gains, the averages that they give, and the time in each state."""
