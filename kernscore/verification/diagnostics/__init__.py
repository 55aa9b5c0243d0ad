"""Diagnostics that explain why a forecast scores as it does, such as its calibration.

Each public module holds one diagnostic and the class of its result. All but the rank histogram get
their values for each case through `_collect`.
"""
