// Contributions in two objectives, wholly on the device: a bitonic sort on x, the running least
// of y, and then the strips of sweeps/two_objectives.py. A thread serves one position; `size` is
// a power of two.

typedef long long Index;

__device__ inline Index position() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

// Positions past the points hold the reference, which sorts last and ends the last strip.
extern "C" __global__ void unpack(
    const double* points, const double* ref, Index count, Index width, Index size,
    double* x, double* y, Index* rows) {
    const Index i = position();
    if (i >= size) return;
    const double* source = i < count ? points + i * width : ref;
    x[i] = source[0];
    y[i] = source[1];
    rows[i] = i;
}

template <class T>
__device__ inline void exchange(T* values, Index i, Index j) {
    const T held = values[i];
    values[i] = values[j];
    values[j] = held;
}

extern "C" __global__ void bitonic_step(double* x, double* y, Index* rows, Index size, Index run, Index stride) {
    const Index i = position(), j = i ^ stride;
    if (i >= size || j < i) return;
    const bool out_of_order = x[i] > x[j] || (x[i] == x[j] && y[i] > y[j]);
    if (out_of_order == ((i & run) == 0)) {
        exchange(x, i, j);
        exchange(y, i, j);
        exchange(rows, i, j);
    }
}

// Doubling `reach` each time, this leaves at each position the least value up to it.
extern "C" __global__ void running_least(const double* from, Index size, Index reach, double* to) {
    const Index i = position();
    if (i >= size) return;
    to[i] = i >= reach && from[i - reach] < from[i] ? from[i - reach] : from[i];
}

// A point lower than all before it owns the strips up to the next such point. Without dominated
// points that is one strip: the product of the gaps to its two neighbours.
extern "C" __global__ void neighbour_products(
    const double* x, const double* y, const Index* rows, const double* least, const double* ref,
    Index count, double* shares) {
    const Index i = position();
    if (i >= count) return;
    double share = 0.0, top = i ? least[i - 1] : ref[1];
    for (Index j = i + 1; top > y[i]; ++j) {
        share += (x[j] - x[j - 1]) * (top - y[i]);
        if (j == count) break;
        if (y[j] < top) top = y[j];
    }
    shares[rows[i]] = share;
}
