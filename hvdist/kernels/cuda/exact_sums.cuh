// Sums of volumes in integers, so that the order of the blocks changes no digit.
//
// A sum has a limb for every LIMB_BITS binary places of a double, so nothing is rounded until it is
// read. The other bits of each limb's word take the carries of 2^48 terms.

constexpr int LIMB_BITS = 16, LIMBS = 132;
constexpr int FRACTION_BITS = 52, LOWEST_PLACE = -1075;

// All lanes hold the same `volume`, and the first few add one limb each. What is not finite
// overflows when it is read.
__device__ inline void add_exactly(Index* sums, Index owner, double volume) {
    const unsigned long long bits = __double_as_longlong(volume), one = 1ull << FRACTION_BITS;
    const int exponent = bits >> FRACTION_BITS & 2047, place = max(exponent, 1);
    const unsigned long long digits = bits % one + (exponent ? one : 0);
    const int shift = LANE * LIMB_BITS - place % LIMB_BITS;
    if (shift > FRACTION_BITS) return;
    const unsigned long long part = (shift < 0 ? digits << -shift : digits >> shift) % (1 << LIMB_BITS);
    if (part) atomicAdd((unsigned long long*)sums + owner * LIMBS + place / LIMB_BITS + LANE, part);
}

// Block b turns the sum of owner b, and the volume that was skipped there, into two bounds.
extern "C" __global__ void __launch_bounds__(WARP) total_sums(const Index* sums, const double* skipped, double* bounds) {
    const Index owner = blockIdx.x;
    double total = 0.0;
    for (int limb = LANE; limb < LIMBS; limb += WARP)
        total += ldexp((double)(unsigned long long)sums[owner * LIMBS + limb], limb * LIMB_BITS + LOWEST_PLACE);
    for (int bit = 1; bit < WARP; bit *= 2) total += across(total, bit);
    if (LANE == 0) bounds[2 * owner] = total, bounds[2 * owner + 1] = total + skipped[owner];
}
