// One step of the split for boxes that are too large to be roots, as in boxes/slabs.py.
//
// Each slab has a block of its own. The blocks of a box all choose its pivot, which wastes less
// time than waiting for one another would.

// The row of the pivot, by the estimate of boxes/split.py. Heights are fractions of the box's sides.
__device__ inline int choose_large_pivot(const double* points, int count, const double* low, const double* scale) {
    __shared__ float density[OBJECTIVES], on_face[OBJECTIVES];
    float off_face[OBJECTIVES] = {}, heights[OBJECTIVES] = {};
    ROLLED for (int row = LANE; row < count; row += WARP)
        EACH_AXIS(k) {
            const double height = points[(Index)row * WIDTH + k] - low[k];
            if (height > 0) off_face[k] += 1, heights[k] += (float)(height * scale[k]);
        }
    EACH_AXIS(k) {
        const float off = warp_sum(off_face[k]) / count, height = warp_sum(heights[k]) / count;
        if (LANE == 0) density[k] = off * off / max(2 * height, 1e-30f), on_face[k] = 1 - off;
    }
    __syncwarp();
    unsigned least = ALL_LANES, best = 0;  // costs are not negative, and so order as their bits do
    ROLLED for (int row = LANE; row < count; row += WARP) {
        float cost = 0;
        ROLLED for (int k = 0; k < OBJECTIVES; ++k) {
            const double height = points[(Index)row * WIDTH + k] - low[k];
            const float size = fmaf(density[k], (float)(height * scale[k]), on_face[k]);
            if (height > 0) cost = fmaf(size * size, size, cost);
        }
        if (__float_as_uint(cost) < least) least = __float_as_uint(cost), best = row;
    }
    return from_lane(best, lowest_bit(lanes_where(least == warp_least(least))));
}

// Block b claims rows of `slabs` for one slab of box b / OBJECTIVES, and slab_spans[b] says where.
// Its number of points is -1 if the pivot leaves no slab on that axis.
extern "C" __global__ void __launch_bounds__(WARP,1) cut_boxes(
    const double* boxes, const Index* spans, Index covered, unsigned* used, double* slabs, Index* slab_spans,
    Index* sums) {
    __shared__ double low[OBJECTIVES], scale[OBJECTIVES], cut[OBJECTIVES];
    const Span span = ((const Span*)spans)[blockIdx.x / OBJECTIVES];
    const int axis = blockIdx.x % OBJECTIVES, count = span.points, own = min(LANE, OBJECTIVES - 1);
    const double *box = boxes + span.first * WIDTH, *points = box + 2 * WIDTH;
    const double own_low = box[own], own_high = box[WIDTH + own];
    if (LANE < OBJECTIVES) low[LANE] = own_low, scale[LANE] = 1 / (own_high - own_low);
    __syncwarp();
    const double own_cut = max(own_low, points[(Index)choose_large_pivot(points, count, low, scale) * WIDTH + own]);
    if (LANE < OBJECTIVES) cut[LANE] = own_cut;
    __syncwarp();

    unsigned counts[OBJECTIVES] = {}, own_size = 0;
    ROLLED for (int row = LANE; row < count; row += WARP)
        EACH_AXIS(k) counts[k] += points[(Index)row * WIDTH + k] < cut[k];
    double corner = 1.0;
    EACH_AXIS(k) {
        const unsigned size = warp_sum(counts[k]);
        if (LANE == k) own_size = size;
        corner *= box[WIDTH + k] - cut[k];
    }
    if (covered && axis == 0) add_exactly(sums, span.owner, corner);
    Span& slab_span = ((Span*)slab_spans)[blockIdx.x];
    if (!(cut[axis] > low[axis])) {
        if (LANE == 0) slab_span = {0, -1, span.owner};
        return;
    }

    // The emptier slabs are cut off first, which raises this one's lower corner.
    const unsigned size = from_lane(own_size, axis);
    const bool is_earlier = own_size < size || (own_size == size && LANE < axis);
    const Index first = claim(used, size + 2);
    double* slab = slabs + first * WIDTH;
    if (LANE == 0) slab_span = {first, size, span.owner};
    if (LANE < OBJECTIVES) slab[LANE] = is_earlier ? own_cut : own_low, slab[WIDTH + LANE] = LANE == axis ? own_cut : own_high;
    Index end = 2;
    ROLLED for (int row = LANE; row - LANE < count; row += WARP) {
        const bool is_inside = row < count && points[(Index)row * WIDTH + axis] < cut[axis];
        const unsigned lanes = lanes_where(is_inside);
        if (is_inside) EACH_AXIS(k) slab[(end + place_among(lanes)) * WIDTH + k] = points[(Index)row * WIDTH + k];
        end += __popc(lanes);
    }
}
