"""Signals that wax, fade and burst: their envelope in time, and the noise that it adds."""
