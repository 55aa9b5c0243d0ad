"""The machinery of comparisons: grouping cases, averaging scores, and standard errors."""
