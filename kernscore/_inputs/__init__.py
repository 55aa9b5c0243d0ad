"""The one reader of masks, labels, units and tables. It knows no score and no forecast.

A caller describes each of its arrays as an `Input`, which `reading` opens. Their axes are named
(`by_name`, `by_position`), their labels and units are matched (`matching`), and whatever looks
unmeant is reported (`mismatches`). Two functions do all of that:

- `lining.line_up`, for observations and forecasts, gives (*cases, members, components);
- `aligning.aligned`, for arrays with one value in each case, gives arrays that broadcast.
"""
