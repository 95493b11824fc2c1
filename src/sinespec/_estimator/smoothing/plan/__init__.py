"""Host-side plans: every matrix and constant that depends on the length but not on the data."""
