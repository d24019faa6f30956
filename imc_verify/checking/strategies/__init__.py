"""Policies that users give, and the witnesses that they get."""
