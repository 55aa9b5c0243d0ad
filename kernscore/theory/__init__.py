"""Verdicts, and the rules that combine local facts into them. Knows no concrete class."""
