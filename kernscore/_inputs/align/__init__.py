"""Align the input arrays of a call, by matching their axes, labels and units with each other.

There are two entry points. `ensembles.align_ensembles` handles arrays that may have axes of
ensemble members and of vector components. `casewise.aligned` handles arrays that have one value
for each case.
"""
