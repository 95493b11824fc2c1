"""Back ends: the only code that knows CuPy, ``scipy.fft``, threads, streams and fused kernels."""
