"""A spectrum from end to end. Start at `pipeline`."""
