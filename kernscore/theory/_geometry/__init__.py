"""Exact reasoning about regions of outcomes, and about the maps that move them."""
