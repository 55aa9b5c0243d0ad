"""Exact geometry for the prover: sets of outcomes, and the maps that chains apply to them."""
