// What the kernels share. gpu/program.py defines OBJECTIVES.
//
// In these kernels a block is one warp, and all its lanes reach each warp operation together.
// Their launch bounds ask for few blocks at a time, or ptxas spills to save registers.
// NVRTC has no standard headers, so none is included. Python passes integers as long long.

typedef long long Index;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr int WIDTH = (OBJECTIVES + 3) / 4 * 4;  // of a row of doubles, padded as on the CPU

// Where a packed box lies among some rows. Its volume counts towards that of its owner.
struct Span { Index first, points, owner; };

#define LARGEST 1.7976931348623157e308
#define LANE ((int)threadIdx.x)
#define EACH_AXIS(k) _Pragma("unroll") for (int k = 0; k < OBJECTIVES; ++k)
#define ROLLED _Pragma("unroll 1")
#define UNROLLED _Pragma("unroll")

__device__ inline unsigned lanes_where(bool condition) { return __ballot_sync(ALL_LANES, condition); }

__device__ inline int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }

// How many of these lanes come before this one.
__device__ inline int place_among(unsigned lanes) { return __popc(lanes & ((1u << LANE) - 1)); }

template <class T>
__device__ inline T from_lane(T value, int lane) { return __shfl_sync(ALL_LANES, value, lane); }

template <class T>
__device__ inline T across(T value, int bit) { return __shfl_xor_sync(ALL_LANES, value, bit); }

__device__ inline unsigned warp_sum(unsigned value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_add_sync(ALL_LANES, value);
#else
    for (int bit = 1; bit < WARP; bit *= 2) value += across(value, bit);
    return value;
#endif
}

__device__ inline unsigned warp_least(unsigned value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_min_sync(ALL_LANES, value);
#else
    for (int bit = 1; bit < WARP; bit *= 2) value = min(value, across(value, bit));
    return value;
#endif
}

__device__ inline unsigned warp_most(unsigned value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_max_sync(ALL_LANES, value);
#else
    return ~warp_least(~value);
#endif
}

// The same for floats that are not negative, whose bits are in the order of their values.
__device__ inline float warp_most(float value) { return __uint_as_float(warp_most(__float_as_uint(value))); }

__device__ inline float warp_sum(float value) {
    UNROLLED for (int bit = 1; bit < WARP; bit *= 2) value += across(value, bit);
    return value;
}

// The sum over this lane and those before it.
__device__ inline unsigned running_sum(unsigned value) {
    UNROLLED for (int step = 1; step < WARP; step *= 2) {
        const unsigned earlier = __shfl_up_sync(ALL_LANES, value, step);
        if (LANE >= step) value += earlier;
    }
    return value;
}

// Claim `count` places in a buffer that all blocks fill, and give the first to every lane.
__device__ inline unsigned claim(unsigned* used, unsigned count) {
    return from_lane(LANE == 0 ? atomicAdd(used, count) : 0, 0);
}
