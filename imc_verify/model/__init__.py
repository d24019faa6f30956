"""The one immutable sparse model, its validation, and ways to build it from arrays."""
