// The differencing, whose loop over tapers a traced stage would unroll.
// One thread makes one output, and threads share nothing.
// The caller defines `real`, and one of the names below to choose a kernel.

typedef long long whole;

#define KERNEL extern "C" __global__ void fused
#define LOCATE(count, width)                                         \
    const whole item = whole(blockIdx.x) * blockDim.x + threadIdx.x; \
    if (item >= count) return;                                       \
    const whole row = item / width, column = item - row * width;

// The taper kernels read `y` as real and imaginary parts in turn.
#define TAPER_PARAMETERS                                                                \
    whole count, whole width, const real *y, whole y_width, whole margin, whole stride, \
        whole tapers, const real *offsets, real tiny

#ifdef SINE_LOGS
__device__ real power_between(const real* centre, whole upper, whole lower) {
    const real re = centre[2 * upper] - centre[2 * lower];
    const real im = centre[2 * upper + 1] - centre[2 * lower + 1];
    return re * re + im * im;
}

// Differencing, power and logarithm; with a `scale`, the fine detail too.
KERNEL(TAPER_PARAMETERS, real offset, real scale, real* out) {
    LOCATE(count, width)
    const real* centre = y + 2 * (row * y_width + margin + 2 * stride * column);
    real power = tiny;
    for (whole k = 1; k <= tapers; ++k) power += power_between(centre, k, -k);
    out[item] = log(power) - offsets[column];
    if (scale != 0) {
        const real first = power_between(centre, 2, 0) * (real(tapers) / power) + offset;
        const real second = power_between(centre, 0, -2) * (real(tapers) / power) + offset;
        out[count + item] = (first + second) * (1 + scale / (first * second));
    }
}
#endif

#ifdef GUARD_LOGS
// Each guard taper is a sine taper less the slope that those of its parity before it cancel.
KERNEL(TAPER_PARAMETERS, real* out) {
    LOCATE(count, width)
    const real* centre = y + 2 * (row * y_width + margin + 2 * stride * column);
    real every = tiny, steep = tiny;
    for (whole first = 1; first <= 2; ++first) {
        real lower_re = 0, lower_im = 0, before = 0;
        for (whole k = first; k <= tapers; k += 2) {
            const real re = centre[2 * k] - centre[-2 * k];
            const real im = centre[2 * k + 1] - centre[1 - 2 * k];
            const real rank = real(k);
            if (k >= 3) {
                const real norm = sqrt(before * (before + rank * rank));
                const real guard_re = before / norm * re - rank / norm * lower_re;
                const real guard_im = before / norm * im - rank / norm * lower_im;
                const real power = guard_re * guard_re + guard_im * guard_im;
                every += power;
                if (k == 3) steep += power;
            }
            lower_re += rank * re;
            lower_im += rank * im;
            before += rank * rank;
        }
    }
    out[item] = log(every) - offsets[width + column];
    out[count + item] = log(steep) - offsets[2 * width + column];
}
#endif
