"""Pairs of channels: coherency and transfer, smoothed as far as each pair and frequency allows."""
