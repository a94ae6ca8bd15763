// Filling a box with the first HELD points that reach into it, as kernels/estimates/unread.py does.
//
// A box inherits its parent's points, and reads on from where its parent stopped: first the near
// points, and then the far ones. Codes pick the candidates, and their heights decide.

static_assert(HELD == QUAD * WARP, "a bit for each held point makes one Quad");
constexpr int FAR_MARK = 1 << 30;  // on a candidate's row, until it is known not to be a near point too
constexpr unsigned GUARD_BITS = 0x80808080u;  // above each code, so that four are compared by one subtraction
constexpr float BELOW_ONE = 1 - ROUNDING;
// A walk's work for reading, in points visited: for a step over near codes, and over the far sets.
constexpr unsigned NEAR_STEP_WORK = 4, FAR_STEP_WORK = 8;

struct NearPoints {
    const unsigned* rows;
    const Code* codes;
    int count;
    unsigned bar;
};

// One axis of a box, in heights. The lane of that number keeps it.
struct Side {
    float low, high;
    unsigned code;  // of the point that set `high`
};

struct alignas(16) BoxAxis { float low, high, scale; int set; };

struct Box {  // in shared memory
    RootAxis root[OBJECTIVES];
    BoxAxis axes[OBJECTIVES];
    Code top;
    int rows[HELD];
    float x[OBJECTIVES][HELD];  // the held points, scaled to the unit cube
};

struct Cursor { int near, far; };

struct Pivot {  // the best that this lane has seen
    float worth = -1;
    int slot = 0;
};

struct Reader {
    Front front;
    NearPoints near;
    int owner;
    Box& box;
    unsigned short* queue;  // room for WARP * WARP blocks
    Cursor cursor;
    unsigned work;  // of reading for the latest box

    __device__ bool has_unread() const { return cursor.near < near.count || cursor.far < front.count; }

    // The box starts with `listed` candidates. Returns how many points it then holds.
    __device__ int fill(const Side& side, int listed, float slab_cost, Pivot& pivot) {
        publish(side);
        work = 0;
        int count = 0;
        do {
            listed = read_near(listed);
            if (listed < FAR_HELD) listed = read_far(listed);
            listed = count = admit(count, listed, slab_cost, pivot);
        } while (count < FAR_HELD && has_unread());
        return count;
    }

    __device__ void publish(const Side& side) {
        if (LANE < OBJECTIVES)
            box.axes[LANE] = {side.low, side.high, 1 / (side.high - side.low), LANE * SETS + (int)side.code / 2};
        if (LANE < 4 * CODE_WORDS) ((unsigned char*)&box.top)[LANE] = 0x80 | side.code;
        __syncwarp();
    }

    // These two add candidates to the `listed` ones, and return how many there then are.
    __device__ int read_near(int listed) {
        const Code top = box.top;
        while (cursor.near < near.count && listed < HELD) {
            Code codes[QUAD];  // loaded together, to wait for memory only once
            UNROLLED for (int part = 0; part < QUAD; ++part)
                codes[part] = near.codes[min(cursor.near + part * WARP + LANE, near.count - 1)];
            UNROLLED for (int part = 0; part < QUAD; ++part)
                if (listed < HELD) listed = list_near(top, codes[part], listed);
            work += NEAR_STEP_WORK;
        }
        return listed;
    }

    __device__ int list_near(const Code& top, const Code& code, int listed) {
        unsigned guards = GUARD_BITS;
        UNROLLED for (int word = 0; word < CODE_WORDS; ++word) guards &= top.at[word] - code.at[word];
        const bool is_candidate = guards == GUARD_BITS && cursor.near + LANE < near.count;
        const unsigned lanes = lanes_where(is_candidate);
        const int slot = listed + place_among(lanes);
        if (is_candidate && slot < HELD) box.rows[slot] = near.rows[cursor.near + LANE];
        listed += __popc(lanes);
        if (listed <= HELD) {
            cursor.near += WARP;
            return listed;
        }
        cursor.near += lowest_bit(lanes_where(is_candidate && slot == HELD));
        return HELD;
    }

    __device__ int read_far(int listed) {
        while (cursor.far < front.count) {
            const int first_block = cursor.far / (BLOCK * WARP) * WARP, queued = queue_blocks();
            for (int first = 0; first < queued; first += WARP) {
                const int block = first_block + queue[min(first + LANE, queued - 1)];
                listed = list_far(block, first + LANE < queued, listed);
                work += FAR_STEP_WORK;
                if (listed >= HELD) {
                    __syncwarp();
                    cursor.far = (box.rows[HELD - 1] ^ FAR_MARK) + 1;
                    return HELD;
                }
            }
            cursor.far = (first_block + WARP * WARP) * BLOCK;
        }
        return listed;
    }

    // Queue those of the next WARP * WARP blocks that may hold a candidate. Returns their number.
    __device__ int queue_blocks() {
        const int block = cursor.far / BLOCK, words = front.words(), word = block / WARP + LANE;
        unsigned blocks = word < words ? ALL_LANES : 0;
        if (LANE == 0) blocks <<= block % WARP;
        EACH_AXIS(k) blocks &= front.summaries[box.axes[k].set * words + min(word, words - 1)];
        const int end = running_sum(__popc(blocks));
        __syncwarp();
        for (int slot = end - __popc(blocks); blocks; blocks &= blocks - 1) queue[slot++] = WARP * LANE + lowest_bit(blocks);
        __syncwarp();
        work += FAR_STEP_WORK;
        return from_lane(end, WARP - 1);
    }

    __device__ int list_far(int block, bool has_block, int listed) {
        Quad members;
        UNROLLED for (int part = 0; part < QUAD; ++part) {
            const int behind = cursor.far - block * BLOCK - part * WARP;
            members.at[part] = has_block && behind < WARP ? ALL_LANES << max(behind, 0) : 0;
        }
        EACH_AXIS(k) {
            const Quad set = front.sets[(Index)box.axes[k].set * front.blocks() + block];
            UNROLLED for (int part = 0; part < QUAD; ++part) members.at[part] &= set.at[part];
        }
        int own = 0;
        UNROLLED for (int part = 0; part < QUAD; ++part) own += __popc(members.at[part]);
        if (!lanes_where(own)) return listed;
        const int end = listed + running_sum(own);
        int slot = end - own;
        UNROLLED for (int part = 0; part < QUAD; ++part)
            for (unsigned left = members.at[part]; left && slot < HELD; left &= left - 1)
                box.rows[slot++] = FAR_MARK | (block * BLOCK + part * WARP + lowest_bit(left));
        return from_lane(end, WARP - 1);
    }

    // Of the candidates from `count` to `listed`, hold those that are inside. Returns the new count.
    __device__ int admit(int count, int listed, float slab_cost, Pivot& pivot) {
        __syncwarp();
        for (int first = count; first < listed; first += WARP) {
            const int entry = box.rows[min(first + LANE, listed - 1)], row = entry & ~FAR_MARK;
            const Heights heights(box.root, front.rows[row]);
            bool is_inside = first + LANE < listed && row != owner;
            EACH_AXIS(k) is_inside &= heights.at[k] < box.axes[k].high;
            if (entry & FAR_MARK) is_inside &= heights.remoteness() >= near.bar;
            const unsigned lanes = lanes_where(is_inside);
            __syncwarp();
            if (is_inside) hold(row, heights, count + place_among(lanes), slab_cost, pivot);
            count += __popc(lanes);
        }
        __syncwarp();
        return count;
    }

    // A point's worth as a pivot is that of `choose_covering_pivot`.
    __device__ void hold(int row, const Heights& heights, int slot, float slab_cost, Pivot& pivot) {
        float worth = 1;
        EACH_AXIS(k) {
            const BoxAxis axis = box.axes[k];
            const float x = fminf(__saturatef((heights.at[k] - axis.low) * axis.scale), BELOW_ONE);
            box.x[k][slot] = x;
            worth = fmaf(-x, worth, worth) * fmaxf(fmaf(x, -slab_cost / THIN, 1), 1 - slab_cost);
        }
        box.rows[slot] = row;
        if (worth > pivot.worth) pivot = {worth, slot};
    }
};
