"""Discontinuities: finding them, and smoothing up to them from one side."""
