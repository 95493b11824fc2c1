"""The data at their finest: one taper's periodogram, by which the smooth estimate is judged."""
