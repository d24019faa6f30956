"""What a run prints and writes: text, JSON, CSV, witness files and plots."""
