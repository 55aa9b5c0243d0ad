"""Axes, validation, blocks, threads and the quadratic forms. Knows no concrete class."""
