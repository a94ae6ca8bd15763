// Limit sets on the GPU: the search of boxes/tree_search.py, with the same sets in the same order.
//
// A warp serves one owner. Its lanes share out the objectives of a node's corner, the points of a
// leaf, or the points found so far: the i-th of those is bit i / 32 of lane i % 32.
// Points that are found once those are full, and the filter is too, are only listed in `spilled`.
// A search that finds or visits too much gives up, and a CPU makes that set.

#include "warp.cuh"

constexpr int MOST_FOUND = WARP * 32;
constexpr int MOST_STEPS = 1 << 17;  // nodes and candidates, of some 100 instructions each
constexpr int GIVEN_UP = -1, NOBODY = -1;
constexpr int GROUP = 3, GROUPS = (OBJECTIVES + GROUP - 1) / GROUP, SUBSETS = 1 << GROUP;

struct alignas(16) Point { double at[(OBJECTIVES + 1) / 2 * 2]; };

__device__ inline const Point& row_of(const double* rows, int row) {
    return *(const Point*)(rows + (Index)row * WIDTH);
}

__device__ inline double worse(double a, double b) { return a > b ? a : b; }

__device__ inline bool at_most_one(unsigned bits) { return (bits & (bits - 1)) == 0; }

__device__ inline bool covers(const Point a, const Point& b) {
    bool all = true;
    EACH_AXIS(k) all &= a.at[k] <= b.at[k];
    return all;
}

__device__ inline bool strictly_below(const Point a, const Point b) {
    bool all = true;
    EACH_AXIS(k) all &= a.at[k] < b.at[k];
    return all;
}

// Let every lane see a point of which each holds one objective.
__device__ inline void publish(Point& shared, double value) {
    __syncwarp();
    if (LANE < OBJECTIVES) shared.at[LANE] = value;
    __syncwarp();
}

// The points found, and their bit index. One point can cover another only if it is above the owner
// in no other objectives. For each subset of each group of objectives, `within` marks the points
// that are above the owner in no others of that group.
struct Found {
    int rows[MOST_FOUND];
    unsigned within[GROUPS][SUBSETS][WARP];

    __device__ unsigned above_only_in(unsigned axes) const {
        unsigned marked = ALL_LANES;
        _Pragma("unroll") for (int group = 0; group < GROUPS; ++group)
            marked &= within[group][axes >> GROUP * group & (SUBSETS - 1)][LANE];
        return marked;
    }

    __device__ unsigned above_in_all(unsigned axes) const {
        unsigned marked = ALL_LANES;
        EACH_AXIS(k) if (axes >> k & 1) marked &= ~within[k / GROUP][(SUBSETS - 1) ^ 1 << k % GROUP][LANE];
        return marked;
    }

    __device__ void clear() {
        for (int entry = 0; entry < GROUPS * SUBSETS; ++entry) within[entry / SUBSETS][entry % SUBSETS][LANE] = 0;
    }

    __device__ void add(int place, int row, unsigned above) {
        __syncwarp();
        if (LANE == 0) rows[place] = row;
        for (int entry = LANE; entry < GROUPS * SUBSETS; entry += WARP) {
            const int group = entry / SUBSETS, subset = entry % SUBSETS;
            if ((above >> GROUP * group & (SUBSETS - 1) & ~subset) == 0)
                within[group][subset][place % WARP] |= 1u << place / WARP;
        }
        __syncwarp();
    }

    // The row of one of the `suspects` that covers `point`, or NOBODY.
    __device__ int covering(const double* points, unsigned suspects, const Point point) const {
        for (; lanes_where(suspects); suspects &= suspects - 1) {
            const int row = rows[suspects ? lowest_bit(suspects) * WARP + LANE : 0];
            if (const unsigned lanes = lanes_where((suspects != 0) & covers(row_of(points, row), point)))
                return from_lane(row, lowest_bit(lanes));
        }
        return NOBODY;
    }

    // Those of the `suspects` that `point` covers.
    __device__ unsigned covered(const double* points, unsigned suspects, const Point point) const {
        unsigned bits = 0;
        ROLLED for (; suspects; suspects &= suspects - 1) {
            const int bit = lowest_bit(suspects);
            const Point other = row_of(points, rows[bit * WARP + LANE]);
            bits |= (unsigned)covers(point, other) << bit;
        }
        return bits;
    }
};

// Block b claims rows of `boxes` for the box of owners[b]: lower corner, upper corner, points.
// spans[b] says where, with an owner counted from `first_owner`. Its first row may be GIVEN_UP.
// With `earlier_only`, only the points count that came before the owner: see boxes/kd_tree.py.
extern "C" __global__ void __launch_bounds__(WARP,1) limit_sets(
    const double* points, const double* corners, const Index* axes, const double* cuts,
    const Index* starts, const Index* earliest, const double* ref, Index leaf_count, Index earlier_only,
    Index filter_points, const Index* owners, Index first_owner, Index spill_room, unsigned* all_spilled, Index room,
    unsigned* used, double* boxes, Index* spans) {
    __shared__ Found found;
    __shared__ Point own, top, candidate;
    const int owner = owners[blockIdx.x], leaves = leaf_count, axis = min(LANE, OBJECTIVES - 1);
    const bool is_axis = LANE < OBJECTIVES;
    const double own_here = row_of(points, owner).at[axis];
    double top_here = ref[axis];
    const auto counts = [&](int node) { return !earlier_only || earliest[node] < earliest[2 * leaves + owner]; };
    publish(own, own_here);
    publish(top, top_here);
    found.clear();
    unsigned members = 0, filters = 0;  // of this lane's points: those in the set, and those compared with
    unsigned* spilled = all_spilled + blockIdx.x * spill_room;
    int count = 0, spills = 0, steps = 0;
    bool filtering = true;

    for (int node = 1; node && steps < MOST_STEPS; ++steps) {
        const double corner = worse(row_of(corners, node).at[axis], own_here);
        bool relevant = !lanes_where(corner >= top_here) && counts(node);
        if (relevant) {
            const unsigned suspects = filters & found.above_only_in(lanes_where(is_axis && corner > own_here));
            publish(candidate, corner);
            relevant = found.covering(points, suspects, candidate) == NOBODY;
        }
        if (relevant && node < leaves) {
            node = 2 * node + (own.at[axes[node]] > cuts[node]);
            continue;
        }
        if (relevant) {  // a leaf: at most one point for each lane
            const int start = starts[node - leaves], size = starts[node - leaves + 1] - start;
            const int own_row = start + (LANE < size ? LANE : 0);
            Point mine = row_of(points, own_row);
            EACH_AXIS(k) mine.at[k] = worse(mine.at[k], own.at[k]);
            unsigned waiting = lanes_where((LANE < size) & (own_row != owner) & counts(2 * leaves + own_row) & strictly_below(mine, top));
            for (; waiting; ++steps) {
                const int row = start + lowest_bit(waiting);
                const double clipped = worse(row_of(points, row).at[axis], own_here);
                const unsigned above = lanes_where(is_axis && clipped > own_here);
                publish(candidate, clipped);
                const int rival = found.covering(points, filters & found.above_only_in(above), candidate);
                if (rival != NOBODY) {  // it is likely to cover others of this leaf too
                    waiting &= ~lanes_where(covers(row_of(points, rival), mine));
                    continue;
                }
                waiting &= waiting - 1;
                filtering = filtering && (count < filter_points || warp_sum((unsigned)__popc(members)) < filter_points);
                if (filtering) {
                    publish(candidate, clipped > own_here ? clipped : -LARGEST);
                    filters = members &= ~found.covered(points, members & found.above_in_all(above), candidate);
                }
                if (at_most_one(above)) {  // it covers a whole end of the box, or all of it
                    if (!above || clipped > own_here) top_here = clipped;
                    publish(top, top_here);
                    waiting &= lanes_where(strictly_below(mine, top));
                } else if (count == MOST_FOUND) {
                    if (filtering || spills == spill_room) steps = MOST_STEPS, waiting = 0;
                    else spilled[spills++] = row;  // the same from every lane
                } else {
                    if (LANE == count % WARP) members |= 1u << count / WARP;
                    if (filtering) filters = members;
                    found.add(count++, row, above);
                }
            }
        }
        // No stack is needed: climb while this is the farther child, then cross to the sibling.
        while (node > 1 && (node & 1) != (own.at[axes[node / 2]] > cuts[node / 2])) node /= 2;
        node = node > 1 ? node ^ 1 : 0;
    }

    // Nothing is inside the box of a dominated owner, whose top is the owner itself.
    const bool has_volume = !lanes_where(own_here >= top_here);
    const auto close_up = [&](auto* rows, int listed, bool are_marked) {
        int kept = 0;
        __syncwarp();
        ROLLED for (int place = LANE; place - LANE < listed; place += WARP) {
            const int row = rows[min(place, listed - 1)];
            const bool is_member = are_marked ? members >> place / WARP & 1 : place < listed;
            const bool stays = has_volume & is_member & strictly_below(row_of(points, row), top);
            const unsigned staying = lanes_where(stays);
            __syncwarp();
            if (stays) rows[kept + place_among(staying)] = row;
            kept += __popc(staying);
        }
        __syncwarp();
        return kept;
    };
    const int held = close_up(found.rows, count, true), size = held + close_up(spilled, spills, false);
    const bool is_whole = steps < MOST_STEPS;
    const Index first = is_whole ? claim(used, size + 2) : room;
    const bool fits = first + size + 2 <= room;
    if (LANE == 0) ((Span*)spans)[blockIdx.x] = {fits ? first : GIVEN_UP, size, first_owner + blockIdx.x};
    ROLLED for (int cell = LANE; fits && cell < (size + 2) * WIDTH; cell += WARP) {
        const int row = cell / WIDTH, k = cell % WIDTH, place = row - 2;
        double value = 0.0;
        if (k < OBJECTIVES)
            value = row == 0 ? own.at[k] : row == 1 ? top.at[k]
                : worse(row_of(points, place < held ? found.rows[place] : spilled[place - held]).at[k], own.at[k]);
        boxes[first * WIDTH + cell] = value;
    }
}
