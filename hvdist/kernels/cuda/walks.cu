// The walk of kernels/estimates/walk.py, with one warp for each walk. The host plans the rounds.
//
// No warp waits for another, and every operation is rounded as IEEE 754 says. So a walk's digits
// depend on nothing but its box, its threshold and its seed. Volumes are in units of the threshold.

#include "warp.cuh"
#include "front_index.cuh"
#include "near_points.cuh"
#include "unread.cuh"
#include "guesses.cuh"

// Chances are whole numbers of 2**-24, so that tickets add up without rounding.
constexpr int CHANCE_BITS = 24;
constexpr unsigned CERTAIN = 1u << CHANCE_BITS;

// On a multiprocessor: the most that leave each enough registers. More hide more of the waits for memory.
constexpr int RESIDENT_WARPS = OBJECTIVES <= 10 ? 16 : OBJECTIVES <= 15 ? 12 : 8;

struct Order { ORDER_FIELDS };  // which walk is wanted: see gpu/walks.py
struct Found { FOUND_FIELDS };

// How the walk came into a box.
struct Visit {
    float weight;    // its volume over the chance of coming here
    float chance;    // given its parent
    float odds;      // the boxes that it stands for
    float expected;  // its weight times its parent's guess
    bool is_common;  // all parts of the walk split it
};

struct Moment { float chance, moved, spare; };  // see kernels/estimates/variance.py

// A box that has slabs still to be entered. The arrays are by axis.
struct Frame {
    Quad in_slab[OBJECTIVES];  // a bit for each held point that may reach into the slab
    int rows[HELD];
    float low[OBJECTIVES], high[OBJECTIVES], place[OBJECTIVES];
    float weight[OBJECTIVES], chance[OBJECTIVES], expected[OBJECTIVES];
    struct { unsigned char rank, code, place_code, is_common; } marks[OBJECTIVES];
    Cursor cursor;
    Moment moment;
    float odds;
    unsigned waiting;  // a bit for each slab
    unsigned ticket;   // that of its depth, which outlasts it
};
static_assert(sizeof(Frame) <= 4 * FRAME_WORDS, "the host allocates the frames");

struct VarianceSums { float draws, moved, spare, moved2, both, spare2; };

struct Shared {
    Box box;
    VarianceSums sums;  // which lane 0 keeps here, as registers are scarce
    Cut cuts[OBJECTIVES];
    union {
        unsigned short queue[WARP * WARP];
        float fold[OBJECTIVES][FOLD_STRIDE];
    };
};

__device__ inline Index derived_seed(Index seed, Index number) {
    unsigned long long bits = seed + (number + 1) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBull;
    return (bits ^ bits >> 31) >> 1;
}

__device__ inline void add_moment(VarianceSums& sums, const Moment& moment) {
    const float luck = 1 - moment.chance, moved = luck * moment.moved, spare = luck * moment.spare;
    sums.draws += luck;
    sums.moved += moved;
    sums.spare += spare;
    sums.moved2 += moved * moment.moved;
    sums.both += moved * moment.spare;
    sums.spare2 += spare * moment.spare;
}

template <bool covered>
struct Walk {
    Shared& shared;
    Reader reader;
    Frame* frames;
    const Order& order;

    const int axis = min(LANE, OBJECTIVES - 1);
    Side side = {0, 1, CODES - 1};
    Visit visit = {(float)(1 / order.threshold), 1, 1, 0, order.among > 1};
    int depth = 0, deepest = -1;
    unsigned dealt = 0, judged = 0, work = 0;
    bool is_dominated = false;
    double value = 0;  // this lane's share, as are the next two
    float unseen = 0, undecided = 0;
    float whole_work = 0;

    __device__ void run() {
        if (LANE == 0) shared.sums = {};
        for (int listed = 0;; listed = enter_slab()) {
            Pivot pivot;
            const int count = reader.fill(side, listed, covered ? COVERED_SLAB_COST : UNCOVERED_SLAB_COST, pivot);
            if (is_own()) {
                work += count + SPLIT_WORK + reader.work;
                whole_work += visit.odds * (count + SPLIT_WORK);
            }
            Moment moment = {visit.chance, -visit.expected, 1};
            if (!count) settle(covered ? 0 : visit.weight, moment);
            const bool goes_deeper = count && split(count, pivot, moment);
            if (!goes_deeper && !close_frames(moment)) return;
        }
    }

    // Whether this part of the walk counts what is settled in the box.
    __device__ bool is_own() const { return !visit.is_common || order.part == 0; }

    __device__ void settle(float volume, Moment& moment) {
        moment.moved += volume;
        if (LANE == 0 && is_own()) value += volume;
    }

    // Cut the box, and play roulette on its slabs. Returns whether any of them is to be entered.
    __device__ bool split(int count, const Pivot& pivot, Moment& moment) {
        const Box& box = shared.box;
        const float worth = warp_most(fmaxf(pivot.worth, 0.0f));
        const int slot = from_lane(pivot.slot, lowest_bit(lanes_where(pivot.worth == worth)));
        const int row = box.rows[slot];
        const double coordinate = reader.front.rows[row].at[axis];
        const float height = box.root[axis].height_of(coordinate), scale = box.axes[axis].scale;
        const float place = height > TINY ? fmaxf(height, side.low) : side.low;
        const bool has_slab = LANE < OBJECTIVES && place > side.low;
        if (depth == 0) is_dominated = !lanes_where(coordinate > box.root[axis].origin);

        const float cut = has_slab ? (place - side.low) * scale : 0;
        const Slab slab = order_slabs(cut, has_slab ? (side.high - place) * scale : 1, shared.cuts);
        Guess guess = guess_slab<covered>(box, count, shared.cuts, slab.rank, shared.fold);
        if (reader.has_unread()) guess.doubt += UNREAD_DOUBT * (covered ? 1 - guess.share : guess.share);
        if (covered) settle(visit.weight * slab.corner, moment);
        if (is_own()) judged += __popc(lanes_where(has_slab));

        const bool has_room = depth + 1 < DEPTHS;
        float volume = visit.weight * slab.volume;
        const bool is_common = visit.is_common && has_room && volume * guess.doubt >= (float)order.common;
        if (visit.is_common && !deal(has_slab && !is_common)) volume = 0;
        if (!has_room) unseen += volume;

        const unsigned tokens = has_room ? (unsigned)ceilf(fminf(volume * guess.doubt, 1.0f) * CERTAIN) : 0;
        const bool has_won = draw(tokens, moment);
        const float chance = tokens * (1.0f / CERTAIN), weight = has_won ? volume / chance : 0;
        const float guessed = volume * guess.share, expected = weight * guess.share;
        if (tokens < CERTAIN) value += (double)guessed - expected;
        undecided += chance * (1 - chance);
        moment.moved += warp_sum(guessed);

        const unsigned waiting = lanes_where(has_won);
        if (!waiting) return false;
        Frame& frame = frames[depth];
        keep_points(frame, count, slot, waiting, cut);
        if (LANE < OBJECTIVES) {
            const unsigned char place_code = ((const unsigned char*)&reader.front.codes[row])[axis];
            frame.low[axis] = side.low, frame.high[axis] = side.high, frame.place[axis] = place;
            frame.weight[axis] = weight, frame.chance[axis] = chance, frame.expected[axis] = expected;
            frame.marks[axis] = {(unsigned char)slab.rank, (unsigned char)side.code, place_code, is_common};
        }
        if (LANE == 0) frame.cursor = reader.cursor, frame.moment = moment, frame.odds = visit.odds, frame.waiting = waiting;
        __syncwarp();
        return true;
    }

    // The parts of a walk take the slabs that are not common in turn. Returns whether this one stays.
    __device__ bool deal(bool is_dealt) {
        const unsigned lanes = lanes_where(is_dealt), among = order.among;
        const unsigned taker = (dealt + place_among(lanes)) % among;
        dealt = (dealt + __popc(lanes)) % among;
        return !is_dealt || taker == order.part;
    }

    // A slab wins if its tokens take its depth's ticket past a whole number.
    __device__ bool draw(unsigned tokens, Moment& moment) {
        unsigned start = frames[depth].ticket;
        if (depth > deepest) {
            const Index own_seed = derived_seed(derived_seed(order.seed, order.owner), order.round);
            start = derived_seed(derived_seed(own_seed, order.part), depth) % CERTAIN;
            deepest = depth;
        }
        const unsigned ticket = start + running_sum(tokens), end = from_lane(ticket, WARP - 1);
        __syncwarp();
        if (LANE == 0) frames[depth].ticket = end % CERTAIN;
        moment.spare -= (end - start) * (1.0f / CERTAIN);
        return ticket >> CHANCE_BITS > (ticket - tokens) >> CHANCE_BITS;
    }

    // Scaling keeps the order of heights but can tie them, so a point at the cut stays a candidate.
    __device__ void keep_points(Frame& frame, int count, int pivot, unsigned waiting, float cut) {
        for (int slot = LANE; slot < count; slot += WARP) frame.rows[slot] = shared.box.rows[slot];
        for (; waiting; waiting &= waiting - 1) {
            const int slab = lowest_bit(waiting);
            const float top = from_lane(cut, slab);
            Quad inside;
            UNROLLED for (int part = 0; part < QUAD; ++part) {
                const int slot = part * WARP + LANE;
                inside.at[part] = lanes_where(slot < count && slot != pivot && shared.box.x[slab][slot] <= top);
            }
            if (LANE == 0) frame.in_slab[slab] = inside;
        }
    }

    // Go up to a frame that has a slab waiting, adding those that end to the variance's sums.
    // Returns whether there is one.
    __device__ bool close_frames(Moment moment) {
        while (depth > 0) {
            if (LANE == 0) add_moment(shared.sums, moment);
            Frame& parent = frames[--depth];
            const Moment child = moment;
            moment = parent.moment;
            moment.moved += child.chance * child.moved;
            moment.spare += child.chance * child.spare;
            if (parent.waiting) {
                __syncwarp();
                if (LANE == 0) parent.moment = moment;
                return true;
            }
        }
        return false;
    }

    // Make the next slab of this depth's frame the box. Returns how many candidates it inherits.
    __device__ int enter_slab() {
        Frame& parent = frames[depth++];
        const unsigned waiting = parent.waiting;
        const int slab = lowest_bit(waiting);
        const auto own = parent.marks[axis], slabs = parent.marks[slab];
        side.low = own.rank < slabs.rank ? parent.place[axis] : parent.low[axis];
        side.high = axis == slab ? parent.place[axis] : parent.high[axis];
        side.code = axis == slab ? own.place_code : own.code;
        const float chance = parent.chance[slab];
        visit = {parent.weight[slab], chance, parent.odds / chance, parent.expected[slab], slabs.is_common != 0};
        reader.cursor = parent.cursor;

        const Quad inside = parent.in_slab[slab];
        int listed = 0;
        UNROLLED for (int part = 0; part < QUAD; ++part) {
            const unsigned lanes = inside.at[part];
            if (lanes >> LANE & 1) shared.box.rows[listed + place_among(lanes)] = parent.rows[part * WARP + LANE];
            listed += __popc(lanes);
        }
        __syncwarp();
        if (LANE == 0) parent.waiting = waiting & (waiting - 1);
        return listed;
    }

    __device__ void report(Found& found) {
        UNROLLED for (int bit = 1; bit < WARP; bit *= 2) value += across(value, bit);
        unseen = warp_sum(unseen);
        undecided = warp_sum(undecided);
        if (LANE > 0) return;
        found.value = value, found.unseen = unseen, found.undecided = undecided;
        const VarianceSums sums = shared.sums;
        found.draws = sums.draws, found.moved = sums.moved, found.spare = sums.spare;
        found.moved2 = sums.moved2, found.both = sums.both, found.spare2 = sums.spare2;
        found.slabs = judged, found.work = work, found.whole_work = whole_work;
        found.deepest = max(deepest, 0), found.is_dominated = is_dominated;
    }
};

template <bool covered>
__device__ inline void walk(Shared& shared, const Reader& reader, Frame* frames, const Order& order, Found& found) {
    Walk<covered> own = {shared, reader, frames, order};
    own.run();
    own.report(found);
}

// Make one walk. The arrays from `corners` to `bars` are by box, and the last three by walk.
extern "C" __global__ void __launch_bounds__(WARP,RESIDENT_WARPS) walk_boxes(
    const double* points, Index count, const unsigned* codes, const unsigned* sets, const unsigned* summaries,
    const double* ref, Index covered, const double* corners, Index room, const unsigned* near_rows,
    const unsigned* near_codes, const unsigned* near_counts, const unsigned* bars,
    const double* orders, unsigned* all_frames, double* all_found) {
    __shared__ Shared shared;
    const Index number = blockIdx.x;
    const Order& order = ((const Order*)orders)[number];
    const Index box = order.box;
    set_root(shared.box.root, corners + box * WIDTH, ref);
    const Front front = {(const Row*)points, (const Code*)codes, (const Quad*)sets, summaries, (int)count};
    const NearPoints near = {near_rows + box * room, (const Code*)near_codes + box * room, (int)near_counts[box], bars[box]};
    const Cursor start = {0, near.bar == NO_FAR_POINTS ? front.count : 0};
    const Reader reader = {front, near, (int)order.owner, shared.box, shared.queue, start, 0};
    Frame* frames = (Frame*)(all_frames + number * DEPTHS * FRAME_WORDS);
    Found& found = ((Found*)all_found)[number];
    if (covered)
        walk<true>(shared, reader, frames, order, found);
    else
        walk<false>(shared, reader, frames, order, found);
}
