"""Derives verdicts from the rules, for every dimension and every value of the parameters."""
