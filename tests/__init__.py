"""A regular package, so that no other project's stray `tests` package can shadow it."""
