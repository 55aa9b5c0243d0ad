"""Runs one call: its inputs, its blocks of cases, the chunks of dask, and its progress."""
