"""The reductions that build a given policy into the model."""
