"""The one reader of masks, labels, units and tables. It knows no score and no forecast."""
