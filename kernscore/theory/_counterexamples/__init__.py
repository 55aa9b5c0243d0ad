"""The search for counterexamples: inequalities by sampling, and ties by construction."""
