"""The kernels, and the pyramid on which they are applied."""
