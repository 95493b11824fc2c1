"""Choosing weights for a log spectrum, between any breaks."""
