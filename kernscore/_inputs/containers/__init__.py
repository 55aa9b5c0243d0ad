"""Read numbers, masks, times and units out of the containers that users bring."""
