// The fused chains. One thread makes one output, and threads share nothing.
// The caller defines `real`, and one of the names below to choose a kernel.

typedef long long whole;

#define KERNEL extern "C" __global__ void fused
#define LOCATE(count, width)                                         \
    const whole item = whole(blockIdx.x) * blockDim.x + threadIdx.x; \
    if (item >= count) return;                                       \
    const whole row = item / width, column = item - row * width;

#ifdef TAPER_LOGS
// Differencing, guard tapers, power and logarithm. `y` holds real and imaginary parts in turn.
KERNEL(whole count, whole width, const real* y, whole y_width, whole margin, whole stride,
       whole tapers, whole guarded, const real* offsets, real tiny, real* out) {
    LOCATE(count, width)
    const real* centre = y + 2 * (row * y_width + margin + 2 * stride * column);
    real sine = 0, guard = 0, steep = 0;
    for (whole first = 1; first <= 2; ++first) {
        real lower_re = 0, lower_im = 0, before = 0;
        for (whole k = first; k <= tapers; k += 2) {
            const real re = centre[2 * k] - centre[-2 * k];
            const real im = centre[2 * k + 1] - centre[1 - 2 * k];
            const real rank = real(k);
            sine += re * re + im * im;
            if (guarded && k >= 3) {
                const real guard_re = before * re - rank * lower_re;
                const real guard_im = before * im - rank * lower_im;
                const real norm = sqrt(before * (before + rank * rank));
                const real power = (guard_re / norm) * (guard_re / norm)
                                 + (guard_im / norm) * (guard_im / norm);
                guard += power;
                if (k == 3) steep = power;
            }
            lower_re += rank * re;
            lower_im += rank * im;
            before += rank * rank;
        }
    }
    out[item] = log(sine + tiny) - offsets[column];
    if (guarded) {
        out[count + item] = log(guard + tiny) - offsets[width + column];
        out[2 * count + item] = log(steep + tiny) - offsets[2 * width + column];
    }
}
#endif

#ifdef HANN_SIZES
// The size of the second difference over whole bins, which is the Hann taper.
KERNEL(whole count, whole width, const real* y, whole y_width, whole first, real* out) {
    LOCATE(count, width)
    const real* centre = y + 2 * (row * y_width + first + 2 * column);
    const real re = (centre[4] - centre[0]) - (centre[0] - centre[-4]);
    const real im = (centre[5] - centre[1]) - (centre[1] - centre[-3]);
    out[item] = hypot(re, im);
}
#endif

#ifdef BANDED_PRODUCT
// A short convolution that reads its padding from `ghosts`, with no padded copy.
KERNEL(whole count, whole width, const real* values, whole row_step, whole column_step, whole size,
       const real* ghosts, whole ghost_width, const real* taps, whole phases, whole reach,
       whole step, real* out) {
    LOCATE(count, width)
    const whole group = column / phases;
    const real* weights = taps + (column - group * phases) * (2 * reach + 1);
    const real* padding = ghosts + row * ghost_width + reach;
    real sum = 0;
    for (whole tap = 0; tap <= 2 * reach; ++tap) {
        const whole at = group * step + tap - reach;
        sum += weights[tap] * (at < 0 ? padding[at]
                             : at >= size ? padding[at - size]
                             : values[row * row_step + at * column_step]);
    }
    out[item] = sum;
}
#endif
