"""The interfaces that every kind of forecast implements, and the code that the kinds share."""
