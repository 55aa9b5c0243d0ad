"""Special functions and root finding that SciPy lacks, or computes too inaccurately."""
