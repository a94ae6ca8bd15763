// Limit sets on the GPU: the search of boxes/tree_search.py, with the same sets in the same order.
//
// A block is one warp and serves one owner. Its lanes always take the same branches. They share
// out the objectives when they handle one point, and the rows when they handle many.
// NVRTC has no standard headers, so this file includes none. Python passes integers as long long.

typedef long long Index;

#define WARP 32
#define ALL_LANES 0xffffffffu
#define OVERFLOWED (-1)

// The limit set being built, in global memory, with the owner and the box's top.
struct Box {
    double* rows;
    Index size, width;
    int objectives;
    double point, top;  // this lane's objective of each
};

__device__ inline unsigned lanes_where(bool condition) { return __ballot_sync(ALL_LANES, condition); }

__device__ inline bool at_most_one(unsigned bits) { return (bits & (bits - 1)) == 0; }

__device__ inline int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }

__device__ inline double worse(double a, double b) { return a > b ? a : b; }

__device__ inline bool covers(const double* a, const double* b, int objectives) {
    for (int k = 0; k < objectives; ++k)
        if (a[k] > b[k]) return false;
    return true;
}

__device__ inline bool strictly_below(const double* a, const double* b, int objectives) {
    for (int k = 0; k < objectives; ++k)
        if (!(a[k] < b[k])) return false;
    return true;
}

// Let every lane see a point of which each holds one objective.
__device__ inline void publish(double* shared, double value) {
    __syncwarp();
    shared[threadIdx.x] = value;
    __syncwarp();
}

__device__ inline bool is_covered(const Box& box, Index filter_points, const double* candidate) {
    const Index filters = box.size < filter_points ? box.size : filter_points;
    bool found = false;
    for (Index row = threadIdx.x; row < filters && !found; row += WARP)
        found = covers(box.rows + row * box.width, candidate, box.objectives);
    return lanes_where(found) != 0;
}

// Keep, in order, the rows that are strictly below `limit`, or else those that it does not cover.
__device__ inline void compact(Box& box, const double* limit, bool below) {
    Index kept = 0;
    for (Index first = 0; first < box.size; first += WARP) {
        bool keep = first + threadIdx.x < box.size;
        if (keep) {
            const double* row = box.rows + (first + threadIdx.x) * box.width;
            keep = below ? strictly_below(row, limit, box.objectives) : !covers(limit, row, box.objectives);
        }
        unsigned keepers = lanes_where(keep);
        __syncwarp();
        for (; keepers; keepers &= keepers - 1, ++kept) {
            const Index from = first + lowest_bit(keepers);
            if (from != kept && threadIdx.x < box.width)
                box.rows[kept * box.width + threadIdx.x] = box.rows[from * box.width + threadIdx.x];
        }
    }
    box.size = kept;
    __syncwarp();
}

__device__ inline double lane_of(const double* rows, Index row, Index width) {
    return threadIdx.x < width ? rows[row * width + threadIdx.x] : 0.0;
}

__device__ inline bool is_inside(const Box& box, double clipped) {
    return lanes_where((int)threadIdx.x < box.objectives && !(clipped < box.top)) == 0;
}

// Block b writes the box of owners[first + b] into its slot of `capacity` rows: lower corner, upper
// corner, points. sizes[b] gets the rows used, or OVERFLOWED, for which the host makes more room.
extern "C" __global__ void __launch_bounds__(WARP) limit_sets(
    const double* points, const double* corners, const Index* axes, const double* cuts,
    const Index* starts, const Index* owners, const double* ref, Index leaves, Index objectives,
    Index width, Index filter_points, Index first, Index capacity, double* slots, Index* sizes) {
    __shared__ double candidate[WARP], top[WARP];
    const Index owner = owners[first + blockIdx.x];
    const double* own = points + owner * width;
    double* slot = slots + blockIdx.x * capacity * width;
    Box box = {slot + 2 * width, 0, width, (int)objectives, lane_of(points, owner, width), lane_of(ref, 0, width)};
    bool dominated = false;

    for (Index node = 1; node && !dominated;) {
        const double corner = worse(lane_of(corners, node, width), box.point);
        bool relevant = is_inside(box, corner);
        if (relevant) {
            publish(candidate, corner);
            relevant = !is_covered(box, filter_points, candidate);
        }
        if (relevant && node < leaves) {
            node = 2 * node + (own[axes[node]] > cuts[node]);
            continue;
        }
        if (relevant) {  // a leaf: at most one point for each lane
            const Index start = starts[node - leaves], mine = start + threadIdx.x;
            publish(top, box.top);
            const bool reaches = mine < starts[node - leaves + 1] && mine != owner &&
                                 strictly_below(points + mine * width, top, box.objectives);
            for (unsigned rows = lanes_where(reaches); rows; rows &= rows - 1) {
                const double clipped = worse(lane_of(points, start + lowest_bit(rows), width), box.point);
                if (!is_inside(box, clipped)) continue;
                const unsigned above = lanes_where(clipped > box.point);
                if (above == 0) {
                    dominated = true;
                    break;
                }
                publish(candidate, clipped);
                if (!at_most_one(above) && is_covered(box, filter_points, candidate)) continue;
                if (box.size < filter_points) compact(box, candidate, false);
                if (at_most_one(above)) {  // it covers a whole end of the box, which shrinks
                    if (clipped > box.point) box.top = clipped;
                    continue;
                }
                if (box.size + 2 == capacity) {
                    if (threadIdx.x == 0) sizes[blockIdx.x] = OVERFLOWED;
                    return;
                }
                if (threadIdx.x < width) box.rows[box.size * width + threadIdx.x] = clipped;
                ++box.size;
            }
        }
        // No stack is needed: climb while this is the farther child, then cross to the sibling.
        while (node > 1 && (node & 1) != (own[axes[node / 2]] > cuts[node / 2])) node /= 2;
        node = node > 1 ? node ^ 1 : 0;
    }

    if (dominated) box.top = box.point;
    publish(top, box.top);
    compact(box, top, true);
    if (threadIdx.x < width) {
        slot[threadIdx.x] = box.point;
        slot[width + threadIdx.x] = box.top;
    }
    if (threadIdx.x == 0) sizes[blockIdx.x] = box.size + 2;
}

// One warp. report[0] gets the number of boxes before the first that overflowed, and the rest of
// `report` where each of those begins and ends once packed.
extern "C" __global__ void __launch_bounds__(WARP) box_offsets(const Index* sizes, Index count, Index* report) {
    Index made = count, total = 0;
    for (Index first = 0; first < made; first += WARP) {
        const Index box = first + threadIdx.x;
        Index sum = box < count ? sizes[box] : 0;
        const unsigned overflowed = lanes_where(sum == OVERFLOWED);
        if (overflowed) made = first + lowest_bit(overflowed);
        for (unsigned step = 1; step < WARP; step *= 2) {
            const Index lower = __shfl_up_sync(ALL_LANES, sum, step);
            if (threadIdx.x >= step) sum += lower;
        }
        if (box < made) report[2 + box] = total + sum;
        total += __shfl_sync(ALL_LANES, sum, WARP - 1);
    }
    if (threadIdx.x == 0) {
        report[0] = made;
        report[1] = 0;
    }
}

// Block b moves its box from its slot to its place among the packed rows.
extern "C" __global__ void pack_boxes(
    const double* slots, const Index* report, Index capacity, Index width, double* packed) {
    if (blockIdx.x >= report[0]) return;
    const Index start = report[1 + blockIdx.x] * width, stop = report[2 + blockIdx.x] * width;
    for (Index value = threadIdx.x; value < stop - start; value += blockDim.x)
        packed[start + value] = slots[blockIdx.x * capacity * width + value];
}
