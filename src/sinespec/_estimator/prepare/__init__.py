"""Scaling and detrending, and the signs that a channel is not steady."""
