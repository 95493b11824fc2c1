"""What follows the smoothing. Each takes an estimate and gives a better one; see `pipeline`."""
