"""Models from arrays and lists of entries."""
