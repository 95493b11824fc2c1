// The kernel that runs a stage's steps: a thread block for each row, and a barrier after each step.
// A step that is launched alone may have several blocks for a row, along y.

typedef long long whole;

template <class T> struct Complex {
    T re, im;
    Complex() = default;
    __device__ Complex(T re, T im = 0) : re(re), im(im) {}
};
#define COMPLEX(result) template <class T> __device__ inline result
#define PAIR (Complex<T> a, Complex<T> b)
COMPLEX(Complex<T>) operator+ PAIR { return {a.re + b.re, a.im + b.im}; }
COMPLEX(Complex<T>) operator- PAIR { return {a.re - b.re, a.im - b.im}; }
COMPLEX(Complex<T>) operator* PAIR { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
COMPLEX(Complex<T>) operator/ PAIR {
    if (b.im == 0) return {a.re / b.re, a.im / b.re};  // whose square might overflow
    const T size = b.re * b.re + b.im * b.im;
    return {(a.re * b.re + a.im * b.im) / size, (a.im * b.re - a.re * b.im) / size};
}
COMPLEX(Complex<T>) operator-(Complex<T> a) { return {-a.re, -a.im}; }
COMPLEX(bool) operator== PAIR { return a.re == b.re && a.im == b.im; }
COMPLEX(bool) operator!= PAIR { return !(a == b); }
COMPLEX(Complex<T>) conj(Complex<T> a) { return {a.re, -a.im}; }
COMPLEX(T) real_of(Complex<T> a) { return a.re; }
COMPLEX(T) imag_of(Complex<T> a) { return a.im; }
COMPLEX(T) size_of(Complex<T> a) { return hypot(a.re, a.im); }

#define ANY(result) template <class T> __device__ inline result
// CUDA's plain sin and cos bring in float64 code to reduce large arguments.
ANY(T) sin_of(T a) { return sinpi(a * T(0.3183098861837907)); }
ANY(T) cos_of(T a) { return cospi(a * T(0.3183098861837907)); }
ANY(T) conj(T a) { return a; }
ANY(T) size_of(T a) { return a < 0 ? -a : a; }
__device__ inline bool is_finite(float a) { return isfinite(a); }
__device__ inline bool is_finite(double a) { return isfinite(a); }
// As in NumPy, a NaN wins.
ANY(T) lesser(T a, T b) { return a < b || a != a ? a : b; }
ANY(T) greater(T a, T b) { return a > b || a != a ? a : b; }
ANY(T) load(const whole* at) { return *(const T*)at; }
COMPLEX(bool) is_finite(Complex<T> a) { return is_finite(a.re) && is_finite(a.im); }
COMPLEX(Complex<T>) exp(Complex<T> a) { return {exp(a.re) * cos_of(a.im), exp(a.re) * sin_of(a.im)}; }

// Python's division and remainder, by a positive number.
__device__ inline whole whole_mod(whole a, whole b) { return b > 0 ? (a % b + b) % b : 0; }
__device__ inline whole whole_floordiv(whole a, whole b) { return b > 0 ? (a - whole_mod(a, b)) / b : 0; }
__device__ inline int within(whole at, int size) { return at < 0 ? 0 : at < size ? at : size - 1; }

struct Buffers { whole start_and_row_step[BUFFERS][2]; };
__device__ inline char* address(const Buffers& buffers, int which, whole offset) {
    const whole* at = buffers.start_and_row_step[which];
    return (char*)(at[0] + blockIdx.x * at[1] + offset);
}

// Unrolled, this loop would take several times as long to compile.
#define EACH _Pragma("unroll 1") \
    for (int i = blockIdx.y * blockDim.x + threadIdx.x; i < size; i += gridDim.y * blockDim.x)

// The table starts with where each step's entry is: its body, its size, and then its numbers.
extern "C" __global__ void __launch_bounds__(THREADS)
fused(const whole* table, whole first, whole last, const Buffers buffers) {
    for (whole step = first; step < last; ++step) {
        const whole* numbers = table + table[step] + 2;
        const int size = numbers[-1];
        switch (numbers[-2]) {
            BODIES
        }
        __syncthreads();
    }
}
