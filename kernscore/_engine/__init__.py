"""Runs one call of a score.

`call` aligns the user's arrays and labels the result. `plan` chooses the route, and a `job` then
scores the arrays a block of cases at a time. For dask arrays, `dask_blocks` runs the job on each
chunk when the result is computed.
"""
