"""Give every kind of univariate distribution one interface, `Law`, for a block of n cases.

`base` defines the interface. `adapters` recognises a user's object, and chooses a law for it:

- `scipy_frozen` for the families of ``scipy.stats``;
- `finite_support` for a table of points and their probabilities;
- `duck_typed` for any other object with ``cdf`` and ``ppf``.

`piecewise_linear` serves tabulated cdfs. `censored`, `truncated` and `mixture` build laws from
other laws. `row_indexing` evaluates a function for only some cases, and `validity` tells missing
parameters from invalid ones.
"""
