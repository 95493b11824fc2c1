"""The leakage guard, for spectra with a range above about 60 dB."""
