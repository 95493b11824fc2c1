"""From samples to what is smoothed: of one record here, and of many trials in `pooling`."""
