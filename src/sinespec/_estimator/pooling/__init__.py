"""Many trials, one spectrum: their power is averaged before the logarithm is taken."""
