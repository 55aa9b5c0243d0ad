"""Each result of the theory, written once, as what a term knows from the terms inside it."""
