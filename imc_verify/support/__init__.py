"""Text, files, child processes, progress and size thresholds. It knows nothing of models."""
