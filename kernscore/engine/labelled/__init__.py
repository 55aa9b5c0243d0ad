"""Score input that has labels, or is lazy, by reducing it to the plain arrays that `run` takes.

A request's arrays are listed (`inputs`), their axes are named (`by_name` for xarray, `by_position`
for pandas and bare dask arrays), their labels are matched (`matching`), and they are scored
(`scoring`), at once or when dask asks (`lazy`).
"""
