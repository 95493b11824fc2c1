"""Grids, kernels and filters, built on the host in float64."""
