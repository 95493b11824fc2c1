"""Sinusoids: finding, fitting, removing and drawing them, and what to do where they crowd."""
