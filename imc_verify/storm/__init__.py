"""The bridge to Storm, and the only importer of stormpy, which loads when it is first needed."""

DEFAULT_STORM_LIMIT = 60.0
"""The seconds that each attempt of a cross-check may take."""
