// Cutting a box into slabs around its pivot, and guessing each: see kernels/estimates/unit_box.py
// and guesses.py, whose weights these are. The lane of each axis has that axis's slab.

constexpr int FOLD_STRIDE = WARP + QUAD;  // so that lanes read their rows from different banks

struct alignas(16) Cut { float at, inside, beyond; int axis; };  // with 1 / at, and 1 / (1 - at)

struct Slab {
    int rank;      // its place in the order of cutting
    float volume;  // as a share of the box
    float corner;  // the share that the pivot covers, which is the same in all lanes
};

struct Guess { float share, doubt; };

// Put the slabs in the order of `take_pivot`. `cut` is 0 where there is none; `rest` lies beyond it.
__device__ inline Slab order_slabs(float cut, float rest, Cut* cuts) {
    const bool are_alike = warp_sum(cut) > ALIKE * warp_most(cut);
    const float key = cut == 0 ? 2 : are_alike ? cut : -cut;
    Slab slab = {0, cut, 1};
    EACH_AXIS(k) {
        const float others_key = from_lane(key, k), others_rest = from_lane(rest, k);
        if (others_key < key || (others_key == key && k < LANE)) {
            ++slab.rank;
            slab.volume *= others_rest;
        }
        slab.corner *= others_rest;
    }
    const float at = fminf(cut, BELOW_ONE);
    if (LANE < OBJECTIVES) cuts[slab.rank] = {at, at > 0 ? 1 / at : 0, 1 / (1 - at), LANE};
    __syncwarp();
    return slab;
}

// Of two independent events: the chance of either if `covered`, and else that of both.
template <bool covered>
__device__ inline float join(float one, float other) { return covered ? fmaf(other, 1 - one, one) : one * other; }

template <bool covered>
__device__ inline Guess guess_from(float joint, float most) {
    if (covered) {
        constexpr float w[] = {COVERED_WEIGHTS};
        const float least = fminf(most, joint), gap = joint - least;
        const float crowding = sqrtf(fminf(gap / fmaxf(1 - least, TINY), 1.0f));
        const float dominance = sqrtf(least / fmaxf(joint, TINY));
        const float weight = w[0] - crowding * (w[1] - w[2] * crowding) + w[3] * dominance;
        return {least + weight * gap, GAP_DOUBT * (1 + dominance) * gap + GUESS_ROUNDINGS * ROUNDING * joint};
    }
    constexpr float w[] = {UNCOVERED_WEIGHTS};
    const float high = fmaxf(1 - most, 0.0f), ratio = fminf(joint / fmaxf(high, TINY), 1.0f);
    const float q4 = sqrtf(ratio), q2 = sqrtf(q4), q = sqrtf(q2);
    const float kept = fminf(q * w[0] + q2 * w[1] + q4 * w[2] + ratio * w[3], 1.0f), root = sqrtf(kept);
    const float doubt = high * (1 - kept) * (kept + root + LOW_GUESS_DOUBT * sqrtf(root) + CAUTION);
    return {high * kept, doubt + GUESS_ROUNDINGS * ROUNDING};
}

// Guess the slab of this `rank` from each point's share of it. `fold` is scratch in shared memory.
template <bool covered>
__device__ inline Guess guess_slab(const Box& box, int count, const Cut* cuts, int rank, float (*fold)[FOLD_STRIDE]) {
    float joint[OBJECTIVES], most[OBJECTIVES];
    EACH_AXIS(j) {
        joint[j] = covered ? 0 : 1;
        most[j] = 0;
    }
    ROLLED for (int first = 0; first < count; first += WARP) {
        if (OBJECTIVES > 16) __syncwarp();  // or the compiler keeps all the cuts in registers, and spills
        const int slot = min(first + LANE, count - 1);
        float x[OBJECTIVES], after[OBJECTIVES], suffix = 1, prefix = first + LANE < count ? 1 : 0;
        UNROLLED for (int j = OBJECTIVES - 1; j >= 0; --j) {
            x[j] = box.x[cuts[j].axis][slot];
            after[j] = suffix;
            suffix = fmaf(-x[j], suffix, suffix);
        }
        EACH_AXIS(j) {
            const Cut cut = cuts[j];
            const float share = prefix * after[j] * __saturatef((cut.at - x[j]) * cut.inside);
            joint[j] = covered ? join<true>(joint[j], share) : fmaf(-share, joint[j], joint[j]);
            most[j] = fmaxf(most[j], share);
            prefix *= __saturatef((1 - x[j]) * cut.beyond);
        }
    }
    float own_most = 0, own_joint = covered ? 0 : 1;
    EACH_AXIS(j) {
        fold[j][LANE] = joint[j];
        const float largest = warp_most(most[j]);
        if (j == rank) own_most = largest;
    }
    __syncwarp();
    const float* own_row = fold[min(rank, OBJECTIVES - 1)];
    UNROLLED for (int lane = 0; lane < WARP; ++lane) own_joint = join<covered>(own_joint, own_row[lane]);
    return guess_from<covered>(own_joint, own_most);
}
