"""What every kind of forecast must provide, and what the kinds share."""
