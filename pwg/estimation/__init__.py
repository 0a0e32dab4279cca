"""Indicators, error norms and marking."""
