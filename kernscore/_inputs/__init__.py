"""Read users' data: masks, labels, units and tables. This package imports no score or forecast.

A caller describes each of its arrays as an `align.input.Input`, whose numbers `align.input.read`
extracts with the help of `containers`. The axes are then identified (`align.by_name`,
`align.by_position`), labels and units are matched (`align.matching`), and probable mistakes are
reported (`align.mismatch_warnings`). Two functions do all of that:

- `align.ensembles.align_ensembles` takes observations and forecasts, and arranges them with the
  shape (*cases, members, components).
- `align.casewise.aligned` takes arrays with one value per case, and makes them broadcast together.
"""
