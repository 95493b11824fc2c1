"""The one ladder of bandwidths, the blend that applies weights to it, and what checks share."""
