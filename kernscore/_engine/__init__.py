"""Runs one call of a score.

`call` hands its arrays to the reader and labels the result. A `job` then scores them a block of
cases at a time, at once or, through `lazy`, in each of dask's chunks.
"""
