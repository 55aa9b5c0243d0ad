"""The searches for counterexamples, which show that a score lacks a property.

`inequalities` finds unequal scores by random sampling. `ties` constructs equal scores in exact
arithmetic. `draws` finds counterexamples for ensembles that are drawn from a distribution.
"""
