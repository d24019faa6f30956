"""Models that are learned from data, with sets that hold at some confidence."""
