"""Keeping power: the periodogram under the flattest taper, and the corrections towards it."""
