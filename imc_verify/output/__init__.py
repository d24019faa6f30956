"""Results as users see them: words, tables, JSON, CSV, witness files and plots."""
