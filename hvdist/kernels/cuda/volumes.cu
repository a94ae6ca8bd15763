// Volumes on the GPU: the split of boxes/split.py, with a warp for each task.
//
// A root is a packed box of at most MOST_POINTS points. `rank_points` gives each of its coordinates
// a rank, so that splits compare small integers and only volumes need doubles. The lower face has
// rank 0 and the upper one count + 1. A task is a part of a root, between low and high ranks. Its
// points are the root's points below the high ones, so none is ever copied.
//
// Tasks wait on a stack, each as a word for each objective, low | high << 16, and then its root.
// A task stops after a fixed amount of work, and pushes its open slabs as tasks of their own.
// So the tasks depend on the root alone, and exact sums of their volumes do too.

#include "warp.cuh"
#include "exact_sums.cuh"
#include "large_boxes.cuh"

constexpr int MOST_POINTS = 1023, POINT_BITS = 10;
constexpr int TASK_WORDS = OBJECTIVES + 1;
constexpr int RANK_WIDTH = (OBJECTIVES + 7) / 8 * 8;
constexpr int LEAF_POINTS = OBJECTIVES > 7 ? 8 : 7, ACROSS = 5;  // the subsets of ACROSS points fill a warp
constexpr double LEAF_GUARD = 4e-5, TYPICAL_SLAB_POINTS = 20, SHARE_ERROR = 2e-14, SMALLEST_BOX = 1e-280;  // as on the CPU
constexpr int BUDGET = 16 + 256 / OBJECTIVES;  // boxes, or warps of points in them
constexpr int MOST_DEPTH = 12, LIST_ROOM = 1280;  // frames and points, within a block's shared memory
// On a multiprocessor. Left alone, ptxas takes so many registers from 8 objectives that half as many fit.
constexpr int RESIDENT_TASKS = OBJECTIVES <= 11 ? 16 : 1;
constexpr unsigned NO_SLAB = 0xffffffffu;
// The lanes repeat the axes with this period, so that a product over them reaches every lane.
constexpr int PERIOD = OBJECTIVES <= 4 ? 4 : OBJECTIVES <= 8 ? 8 : OBJECTIVES <= 16 ? 16 : 32;

struct alignas(16) Ranks { int at[WIDTH]; };
struct alignas(16) PackedRanks { unsigned pair[RANK_WIDTH / 2]; };
struct alignas(16) Values { double at[WIDTH]; };

// Block b ranks one objective of one root, and writes that word of the root's first task.
extern "C" __global__ void __launch_bounds__(WARP) rank_points(
    const double* boxes, const Index* spans, unsigned short* ranks, double* values, unsigned* tasks) {
    const int root = blockIdx.x / OBJECTIVES, axis = blockIdx.x % OBJECTIVES;
    const Span span = ((const Span*)spans)[root];
    const Index first = span.first;
    const int count = span.points;
    unsigned* task = tasks + (Index)root * TASK_WORDS;
    if (LANE == 0) task[axis] = (count + 1) << 16;
    if (LANE == 0 && axis == 0) task[OBJECTIVES] = root;
    const double* column = boxes + first * WIDTH + axis;
    double* by_rank = values + first * OBJECTIVES + axis;
    const double low = column[0];
    if (LANE == 0) by_rank[0] = low, by_rank[(count + 1) * OBJECTIVES] = column[WIDTH];
    int on_face = 0;
    ROLLED for (int point = LANE; point - LANE < count; point += WARP)
        on_face += __popc(lanes_where(point < count && column[(2 + point) * WIDTH] <= low));
    ROLLED for (int point = LANE; point < count; point += WARP) {
        const double value = column[(2 + point) * WIDTH];
        int rank = 0;
        if (value > low) {
            rank = 1 - on_face;
            _Pragma("unroll 8") for (int other = 0; other < count; ++other) rank += column[(2 + other) * WIDTH] < value;
            by_rank[rank * OBJECTIVES] = value;
        }
        ranks[(first + point) * RANK_WIDTH + axis] = rank;
    }
}

struct Root {
    const unsigned short* ranks;
    const double* values;

    __device__ int rank(int point, int axis) const { return ranks[point * RANK_WIDTH + axis]; }

    __device__ double value(int rank, int axis) const { return (values + axis)[(Index)rank * OBJECTIVES]; }

    __device__ Ranks point(int point) const {
        const PackedRanks packed = ((const PackedRanks*)ranks)[point];
        Ranks all;
        EACH_AXIS(k) all.at[k] = k % 2 ? packed.pair[k / 2] >> 16 : packed.pair[k / 2] & 0xffff;
        return all;
    }
};

__device__ inline bool is_axis() { return LANE % PERIOD < OBJECTIVES; }

__device__ inline int own_axis() { return is_axis() ? LANE % PERIOD : 0; }

__device__ inline double volume_between(const Root& root, int low, int high) {
    double volume = is_axis() ? root.value(high, own_axis()) - root.value(low, own_axis()) : 1.0;
    for (int bit = 1; bit < PERIOD; bit *= 2) volume *= across(volume, bit);
    return volume;
}

// This lane's terms of inclusion-exclusion: its subset of the leading points, whose common corner is
// `corner`, with each non-empty subset of the LATER points.
template <int LATER>
__device__ inline double later_terms(const Root& root, const unsigned short* points, const Ranks& corner, const Values& top) {
    double terms[1 << LATER], sum = 0.0;
    Ranks later[LATER];
    _Pragma("unroll") for (int point = 0; point < LATER; ++point) later[point] = root.point(points[point]);
    EACH_AXIS(k) {
        int worst[1 << LATER] = {corner.at[k]};
        _Pragma("unroll") for (int point = 0; point < LATER; ++point)
            _Pragma("unroll") for (int without = 0; without < 1 << point; ++without) {
                const int subset = without | 1 << point;
                worst[subset] = max(worst[without], later[point].at[k]);
                const double side = top.at[k] - root.value(worst[subset], k);
                terms[subset] = k ? terms[subset] * side : side;
            }
    }
    _Pragma("unroll") for (int subset = 1; subset < 1 << LATER; ++subset)
        sum += __popc(subset) % 2 ? -terms[subset] : terms[subset];
    return sum;
}

// The volume that a few points cover. Lane 0, whose subset is empty, gets the whole `box` too.
__device__ inline double covered_by_few(
    const Root& root, const unsigned short* points, int count, Ranks corner, const Values& top, double& box) {
    _Pragma("unroll") for (int point = 0; point < ACROSS; ++point)
        if (point < count && LANE >> point & 1) {
            const Ranks ranks = root.point(points[point]);
            EACH_AXIS(k) corner.at[k] = max(corner.at[k], ranks.at[k]);
        }
    box = 1.0;
    EACH_AXIS(k) box *= top.at[k] - root.value(corner.at[k], k);
    // The empty subset is left out, not subtracted later: the box may dwarf what is covered.
    double terms = LANE ? box : 0.0;
    if (count == ACROSS + 1) terms += later_terms<1>(root, points + ACROSS, corner, top);
    if (count == ACROSS + 2) terms += later_terms<2>(root, points + ACROSS, corner, top);
    if (count == ACROSS + 3 && count <= LEAF_POINTS) terms += later_terms<3>(root, points + ACROSS, corner, top);
    terms = LANE >> count ? 0.0 : __popc(LANE) % 2 ? terms : -terms;
    for (int bit = 1; bit < WARP; bit *= 2) terms += across(terms, bit);
    return terms;
}

// Bounds on the fraction of a box that its points leave uncovered, as in boxes/measure.py.
__device__ inline void bound_uncovered(
    const Root& root, const unsigned short* points, int count, const Ranks& corner, const Values& top, double box,
    double& lower, double& upper) {
    const double scale = 1 / box;
    lower = upper = 1.0;
    ROLLED for (int place = LANE; place < count; place += WARP) {
        double covered = 1.0;
        ROLLED for (int k = 0; k < OBJECTIVES; ++k)
            covered *= top.at[k] - root.value(max(root.rank(points[place], k), corner.at[k]), k);
        const double left = 1 - scale * covered;
        lower *= max(left - SHARE_ERROR, 0.0), upper = min(upper, left + SHARE_ERROR);
    }
    for (int bit = 1; bit < WARP; bit *= 2) lower *= across(lower, bit), upper = min(upper, across(upper, bit));
    if (!(box > SMALLEST_BOX)) lower = 0.0, upper = 1.0;
}

// The point whose slabs promise the least work: the CPU's estimate, on ranks and in single precision.
__device__ inline int choose_pivot(const Root& root, const unsigned short* points, int count, const Ranks low) {
    constexpr int HEIGHT_BITS = 2 * POINT_BITS + 1;  // above these, a sum counts the points off the face
    unsigned sums[OBJECTIVES] = {}, own_sum = 0;
    ROLLED for (int place = LANE; place < count; place += WARP) {
        const Ranks ranks = root.point(points[place]);
        EACH_AXIS(k) if (ranks.at[k] > low.at[k]) sums[k] += ranks.at[k] - low.at[k] + (1 << HEIGHT_BITS);
    }
    EACH_AXIS(k) {
        const unsigned sum = warp_sum(sums[k]);
        if (LANE == k) own_sum = sum;
    }
    const float off_face = own_sum >> HEIGHT_BITS, heights = max(own_sum % (1 << HEIGHT_BITS), 1u);
    const float own_density = off_face * off_face / (2 * heights);
    float density[OBJECTIVES], on_face[OBJECTIVES];
    EACH_AXIS(k) density[k] = from_lane(own_density, k), on_face[k] = from_lane(count - off_face, k);
    unsigned best = ALL_LANES;  // positive floats order as their bits do; the last of those hold the place
    ROLLED for (int place = LANE; place < count; place += WARP) {
        const Ranks ranks = root.point(points[place]);
        float cost = 0;
        EACH_AXIS(k) {
            const float size = fmaf(density[k], ranks.at[k] - low.at[k], on_face[k]);
            if (ranks.at[k] > low.at[k]) cost = fmaf(size * size, size, cost);
        }
        best = min(best, (__float_as_uint(cost) & ~MOST_POINTS) | place);
    }
    return points[warp_least(best) & MOST_POINTS];
}

// In each of the first lanes, the number of points below the pivot on that axis.
__device__ inline unsigned count_slabs(const Root& root, const unsigned short* points, int count, int pivot) {
    const Ranks cuts = root.point(pivot);
    unsigned counts[(OBJECTIVES + 2) / 3] = {}, own_counts = 0;  // three to a word
    ROLLED for (int place = LANE; place < count; place += WARP) {
        const Ranks ranks = root.point(points[place]);
        EACH_AXIS(k) if (ranks.at[k] < cuts.at[k]) counts[k / 3] += 1 << k % 3 * POINT_BITS;
    }
    _Pragma("unroll") for (int word = 0; word < (OBJECTIVES + 2) / 3; ++word) {
        const unsigned sum = warp_sum(counts[word]);
        if (LANE / 3 == word) own_counts = sum;
    }
    return own_counts >> LANE % 3 * POINT_BITS & MOST_POINTS;
}

// Append the `point` of each lane where it is `inside` to a list of `count`, and give the new count.
__device__ inline int gather(unsigned short* list, int count, int point, bool inside) {
    const unsigned lanes = lanes_where(inside);
    __syncwarp();
    if (inside) list[count + place_among(lanes)] = point;
    return count + __popc(lanes);
}

// A box that still has slabs to cut. A slab is 32 times its points plus its axis, as on the CPU.
struct Frame {
    unsigned short low[PERIOD], high[PERIOD], cut[PERIOD];
    unsigned slabs[PERIOD];
    int first, count;

    __device__ unsigned own_slab() const { return slabs[LANE % PERIOD]; }

    // Cut off a slab. Each lane gets its axis's ends.
    __device__ void cut_off(int axis, int& slab_low, int& slab_high) {
        slab_low = low[own_axis()];
        slab_high = own_axis() == axis ? cut[axis] : high[own_axis()];
        __syncwarp();
        if (LANE == axis) low[axis] = slab_high, slabs[axis] = NO_SLAB;
        __syncwarp();
    }
};

// Add all open slabs to the `new_tasks`, which have room for MOST_DEPTH full frames from each block.
__device__ inline void hand_back(Frame* frames, int depth, unsigned root, unsigned* new_tasks, unsigned* pushed) {
    unsigned slabs = 0;
    ROLLED for (int level = 0; level < depth; ++level)
        slabs += __popc(lanes_where(LANE < PERIOD && frames[level].own_slab() != NO_SLAB));
    unsigned* task = new_tasks + (Index)claim(pushed, slabs) * TASK_WORDS;
    ROLLED for (int level = 0; level < depth; ++level)
        for (unsigned slab; (slab = warp_least(frames[level].own_slab())) != NO_SLAB; task += TASK_WORDS) {
            int low, high;
            frames[level].cut_off(slab % WARP, low, high);
            if (LANE < OBJECTIVES) task[LANE] = low | high << 16;
            if (LANE == 0) task[OBJECTIVES] = root;
        }
}

// Block b does tasks[b], and adds its volume to the sum of its root's owner. What it only bounds goes
// to `all_skipped`: slabs under `skip_below`, and all of a task once `rough` has passed `stop_above`.
extern "C" __global__ void __launch_bounds__(WARP,RESIDENT_TASKS) volumes(
    const unsigned short* ranks, const double* values, const Index* spans, Index covered, double skip_below,
    double stop_above, const unsigned* tasks, unsigned* new_tasks, unsigned* pushed, Index* sums,
    double* all_skipped, double* rough) {
    __shared__ unsigned short list[LIST_ROOM];
    __shared__ Frame frames[MOST_DEPTH];
    __shared__ Ranks corner;
    __shared__ Values upper;
    const unsigned* task = tasks + (Index)blockIdx.x * TASK_WORDS;
    const unsigned number = task[OBJECTIVES];
    const Span& span = ((const Span*)spans)[number];
    const Root root = {ranks + span.first * RANK_WIDTH, values + span.first * OBJECTIVES};
    const int all = span.points, axis = own_axis();
    int low = task[axis] & 0xffff, high = task[axis] >> 16, first = 0, count = 0, depth = 0, spent = 0;
    double volume = 0.0, skipped = 0.0;
    if (lanes_where(rough[span.owner] > stop_above)) {
        skipped = volume_between(root, low, high);
        if (LANE == 0) atomicAdd(all_skipped + span.owner, skipped);
        return;
    }

    ROLLED for (int point = LANE; point - LANE < all; point += WARP) {
        const Ranks ranks = root.point(min(point, all - 1));
        bool inside = point < all;
        EACH_AXIS(k) inside &= ranks.at[k] < (int)(task[k] >> 16);
        count = gather(list, count, point, inside);
    }
    for (;;) {
        __syncwarp();
        if (LANE < OBJECTIVES) corner.at[axis] = low, upper.at[axis] = root.value(high, axis);
        __syncwarp();
        spent += 1 + count / WARP;
        bool wanted = true;
        if (skip_below > 0.0) {
            const double box = volume_between(root, low, high);
            wanted = !(box < skip_below * count / TYPICAL_SLAB_POINTS);
            if (!wanted) {
                double least, most;
                bound_uncovered(root, list + first, count, corner, upper, box, least, most);
                volume += (covered ? 1 - most : least) * box, skipped += (most - least) * box;
            }
        }
        if (wanted && count <= LEAF_POINTS) {
            double box;
            const double part = covered_by_few(root, list + first, count, corner, upper, box);
            box = from_lane(box, 0);
            wanted = count && !covered && !(box - part > LEAF_GUARD * (1 << count) * box);
            if (!wanted) volume += covered ? part : box - part;
        }
        if (wanted) {
            const int pivot = choose_pivot(root, list + first, count, corner);
            const int cut = max(low, root.rank(pivot, axis));
            const unsigned size = count_slabs(root, list + first, count, pivot);
            if (covered) volume += volume_between(root, cut, high);
            if (lanes_where(cut > low)) {
                Frame& frame = frames[depth++];
                if (LANE < PERIOD) {
                    frame.low[LANE] = low, frame.high[LANE] = high, frame.cut[LANE] = cut;
                    frame.slabs[LANE] = is_axis() && cut > low ? size * WARP + axis : NO_SLAB;
                    frame.first = first, frame.count = count;
                }
                __syncwarp();
            }
        }
        if (!depth) break;

        Frame& parent = frames[depth - 1];
        const unsigned emptiest = warp_least(parent.own_slab());
        const int slab_axis = emptiest % WARP, size = emptiest / WARP, from = parent.first, points = parent.count;
        const bool is_last = !lanes_where(parent.own_slab() != emptiest && parent.own_slab() != NO_SLAB);
        first = is_last ? from : from + points;  // the last slab takes its parent's place
        // A leaf is not worth a task of its own, so it may overrun the budget, though not for ever.
        if (spent > (size > LEAF_POINTS ? BUDGET : 2 * BUDGET) || depth == MOST_DEPTH || first + size > LIST_ROOM) {
            hand_back(frames, depth, number, new_tasks, pushed);
            break;
        }
        const int cut = parent.cut[slab_axis];
        parent.cut_off(slab_axis, low, high);
        depth -= is_last;
        count = 0;
        ROLLED for (int place = LANE; place - LANE < points; place += WARP) {
            const int point = list[from + min(place, points - 1)];
            count = gather(list + first, count, point, (place < points) & (root.rank(point, slab_axis) < cut));
        }
    }
    add_exactly(sums, span.owner, volume);
    if (LANE == 0 && skipped > 0.0) atomicAdd(all_skipped + span.owner, skipped);
    if (LANE == 0 && stop_above < LARGEST) atomicAdd(rough + span.owner, volume);
}
