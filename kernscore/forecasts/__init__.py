"""The kinds of forecast."""
