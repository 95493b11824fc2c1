"""From samples to tapered Fourier coefficients, with the safe taper and the lines."""
