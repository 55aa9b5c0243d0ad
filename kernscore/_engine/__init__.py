"""Carry out one call of a score, from the user's arrays to the result.

`call` aligns the user's arrays and labels the result. `plan` chooses the route, and a `job` then
scores the arrays a block of cases at a time. For dask arrays, `dask_blocks` runs the job on each
chunk when the result is computed. `small_call` skips most of these steps for small, plain arrays.
"""
