"""Value iteration on one SCC."""
