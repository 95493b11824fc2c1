"""The one ladder of bandwidths, and the blend that applies weights to it."""
