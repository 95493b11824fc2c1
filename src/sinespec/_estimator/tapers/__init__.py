"""The sine multitaper estimate, and what its tapers do to noise."""
