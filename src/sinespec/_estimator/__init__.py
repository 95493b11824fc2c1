"""The estimator in the array API. Arrays are (channels, points); nothing is read back."""
