"""The method, written once against the array API for a block of channels.

Every function is one walk: Segments → coefficients → moments → weights → result. Three rules choose
weights, since their statistics differ: `log_rule`, `pairs` and `spectrogram`.
"""
