// The points that cover most of a box, in order. All the walks in that box read them first.
//
// A point's height is its distance above the box's lower face, as a share of the side. It is worked
// out in double precision and then rounded, so near-duplicates keep their digits. Walks measure
// the rounded heights without rounding any tie, so their error is that of a relative change.

constexpr unsigned NO_FAR_POINTS = 0xffffffffu;  // a bar above every remoteness
constexpr int BUCKET_BITS = 9, BUCKETS = 1 << BUCKET_BITS;  // of a counting sort; a rough order is enough
// The median of the lanes' best samples has about so many strides of points before it: 32 ln 2.
constexpr int STRIDES_TO_MEDIAN = 22;

struct alignas(16) RootAxis {
    double origin, per_side;

    __device__ float height_of(double value) const { return (float)((value - origin) * per_side); }
};

__device__ inline void set_root(RootAxis* root, const double* corner, const double* ref) {
    if (LANE < OBJECTIVES) root[LANE] = {corner[LANE], 1 / max(ref[LANE] - corner[LANE], 1e-308)};
    __syncwarp();
}

struct Heights {
    float at[OBJECTIVES];

    // The row is a copy, which is loaded two coordinates at a time.
    __device__ Heights(const RootAxis* root, const Row row) { EACH_AXIS(k) at[k] = root[k].height_of(row.at[k]); }

    // About the odds against this point covering a random place of the root. Even after rounding
    // it never falls as a height grows, so a block's corner bounds those of its points.
    __device__ unsigned remoteness() const {
        float sum = 0, share = 1;
        EACH_AXIS(k) {
            const float height = fmaxf(at[k], 0.0f);
            sum += height;
            share *= __saturatef(1 - height);
        }
        return __float_as_uint(sum / share);
    }
};

// The remoteness under which about NEAR_POINTS lie, judged by a sample.
__device__ inline unsigned sample_bar(const RootAxis* root, const Row* rows, int count) {
    constexpr int STRIDE = NEAR_POINTS / STRIDES_TO_MEDIAN;
    unsigned nearest = NO_FAR_POINTS - 1;
    for (int row = LANE * STRIDE; row < count; row += WARP * STRIDE)
        nearest = min(nearest, Heights(root, rows[row]).remoteness());
    int nearer = 0;
    for (int lane = 0; lane < WARP; ++lane) nearer += from_lane(nearest, lane) < nearest;
    return warp_most(nearer <= WARP / 2 ? nearest : 0u);
}

struct Candidate { unsigned row, remoteness; };

// List the points under the bar, as far as there is room. Returns how many there are.
__device__ inline int find_near(
    const RootAxis* root, const Row* rows, const Row* corners, int count, int owner, unsigned bar, Candidate* found) {
    const int blocks = (count + BLOCK - 1) / BLOCK;
    int total = 0;
    for (int first = 0; first < blocks; first += WARP) {
        const unsigned least = Heights(root, corners[min(first + LANE, blocks - 1)]).remoteness();
        for (unsigned left = lanes_where(first + LANE < blocks && least < bar); left; left &= left - 1) {
            const int start = (first + lowest_bit(left)) * BLOCK, end = min(start + BLOCK, count);
            for (int row = start + LANE; row - LANE < end; row += WARP) {
                const unsigned remoteness = Heights(root, rows[min(row, end - 1)]).remoteness();
                const bool is_near = remoteness < bar && row < end && row != owner;
                const unsigned lanes = lanes_where(is_near);
                const int slot = total + place_among(lanes);
                if (is_near && slot < MOST_NEAR) found[slot] = {(unsigned)row, remoteness};
                total += __popc(lanes);
            }
        }
    }
    __syncwarp();
    return total;
}

// Give each lane that `takes_part` the next place in its bucket. They get them in the lanes' order,
// which atomic additions would not ensure.
__device__ inline unsigned take_place(unsigned* buckets, unsigned bucket, bool takes_part) {
    unsigned alike = lanes_where(takes_part);
    UNROLLED for (int bit = 0; bit < BUCKET_BITS; ++bit) {
        const unsigned with_bit = lanes_where(bucket >> bit & 1);
        alike &= bucket >> bit & 1 ? with_bit : ~with_bit;
    }
    const unsigned first = buckets[bucket];
    __syncwarp();
    if (takes_part && !place_among(alike)) buckets[bucket] = first + __popc(alike);
    __syncwarp();
    return first + place_among(alike);
}

__device__ inline void sort_near(const Candidate* found, int count, const Code* codes, unsigned* near_rows, Code* near_codes) {
    __shared__ unsigned buckets[BUCKETS];
    unsigned lowest = NO_FAR_POINTS, highest = 0;
    for (int slot = LANE; slot < count; slot += WARP) {
        lowest = min(lowest, found[slot].remoteness);
        highest = max(highest, found[slot].remoteness);
    }
    lowest = warp_least(lowest);
    const unsigned width = (warp_most(highest) - lowest) / BUCKETS + 1;

    for (int bucket = LANE; bucket < BUCKETS; bucket += WARP) buckets[bucket] = 0;
    __syncwarp();
    for (int slot = LANE; slot - LANE < count; slot += WARP)
        take_place(buckets, (found[min(slot, count - 1)].remoteness - lowest) / width, slot < count);
    unsigned total = 0;
    for (int bucket = LANE; bucket < BUCKETS; bucket += WARP) {
        const unsigned size = buckets[bucket], end = total + running_sum(size);
        buckets[bucket] = end - size;
        total = from_lane(end, WARP - 1);
    }
    __syncwarp();
    for (int slot = LANE; slot - LANE < count; slot += WARP) {
        const Candidate point = found[min(slot, count - 1)];
        const unsigned place = take_place(buckets, (point.remoteness - lowest) / width, slot < count);
        if (slot < count) {
            near_rows[place] = point.row;
            near_codes[place] = codes[point.row];
        }
    }
}

// For one box, which has `room` in each list: its near points, their number, and the bar that they
// are under. If they overflow, the bar is 0. They are then read again as far points, which is harmless.
extern "C" __global__ void __launch_bounds__(WARP,1) order_near_points(
    const double* points, Index count, const double* block_corners, const unsigned* codes, const double* ref,
    const double* corners, const Index* owners, Index room, unsigned* scratch,
    unsigned* near_rows, unsigned* near_codes, unsigned* near_counts, unsigned* bars) {
    __shared__ RootAxis root[OBJECTIVES];
    const Index box = blockIdx.x;
    const Row* rows = (const Row*)points;
    Candidate* found = (Candidate*)scratch + box * room;
    set_root(root, corners + box * WIDTH, ref);
    const unsigned bar = count > MOST_NEAR ? sample_bar(root, rows, count) : NO_FAR_POINTS;
    const int total = find_near(root, rows, (const Row*)block_corners, count, owners[box], bar, found);
    const int listed = min(total, MOST_NEAR);
    sort_near(found, listed, (const Code*)codes, near_rows + box * room, (Code*)near_codes + box * room);
    if (LANE == 0) {
        near_counts[box] = listed;
        bars[box] = total > listed ? 0 : bar;
    }
}
