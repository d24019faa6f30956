"""JANI files. Storm builds the model in rationals, and the properties become PRISM text."""
