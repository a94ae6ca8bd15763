// The index of a front, in which a walk finds the points that reach into a box.
//
// The points come in blocks, best in a k-d order. Each coordinate has a code of seven bits, which
// is its quantile. For each axis and every second code, a bit set has the points with no higher
// code, and a summary has the blocks in which that set is not empty.

constexpr int QUAD = 4;
constexpr int CODE_WORDS = (OBJECTIVES + 3) / 4;
constexpr int SETS = CODES / 2;  // for each axis
static_assert(BLOCK == QUAD * WARP, "a block's bits are one Quad");

struct alignas(16) Row { double at[WIDTH]; };
struct alignas(16) Quad { unsigned at[QUAD]; };
struct alignas(16) Code { unsigned at[(CODE_WORDS + 3) / 4 * 4]; };  // a byte for each axis

struct Front {
    const Row* rows;
    const Code* codes;
    const Quad* sets;           // by axis, set and block
    const unsigned* summaries;  // by axis, set and word
    int count;

    __device__ int blocks() const { return (count + BLOCK - 1) / BLOCK; }
    __device__ int words() const { return (blocks() + WARP - 1) / WARP; }
};

// How many of an axis's quantiles lie below a value.
__device__ inline unsigned code_of(const double* quantiles, double value) {
    unsigned code = 0;
    UNROLLED for (int step = CODES / 2; step; step /= 2)
        if (quantiles[code + step - 1] < value) code += step;
    return code;
}

__device__ inline double warp_least(double value) {
    UNROLLED for (int bit = 1; bit < WARP; bit *= 2) value = min(value, across(value, bit));
    return value;
}

// Give one block its codes, its bit sets, and the lowest corner of its points.
extern "C" __global__ void __launch_bounds__(WARP,1) index_blocks(
    const double* points, Index count, const double* quantiles, unsigned* codes, unsigned* sets, double* corners) {
    const Index block = blockIdx.x, blocks = (count + BLOCK - 1) / BLOCK, first = block * BLOCK + LANE;
    UNROLLED for (int part = 0; part < QUAD; ++part) ((Code*)codes)[first + part * WARP] = Code{};
    ROLLED for (int axis = 0; axis < OBJECTIVES; ++axis) {
        unsigned own_sets[QUAD];
        double least = points[block * BLOCK * WIDTH + axis];
        UNROLLED for (int part = 0; part < QUAD; ++part) {
            const Index row = first + part * WARP;
            const double value = points[min(row, count - 1) * WIDTH + axis];
            const unsigned code = code_of(quantiles + axis * CODES, value);
            ((unsigned char*)codes)[row * sizeof(Code) + axis] = code;
            own_sets[part] = row < count ? code / 2 : SETS;
            least = min(least, value);
        }
        least = warp_least(least);
        if (LANE == 0) corners[block * WIDTH + axis] = least;
        ROLLED for (unsigned set = 0; set < SETS; ++set) {
            Quad members;
            UNROLLED for (int part = 0; part < QUAD; ++part) members.at[part] = lanes_where(own_sets[part] <= set);
            if (LANE == 0) ((Quad*)sets)[(axis * SETS + set) * blocks + block] = members;
        }
    }
}

// Summarise one of the bit sets.
extern "C" __global__ void __launch_bounds__(WARP,1) summarise_sets(
    const unsigned* sets, Index blocks, unsigned* summaries) {
    const Index set = blockIdx.x, words = (blocks + WARP - 1) / WARP;
    for (Index word = 0; word < words; ++word) {
        const Index block = word * WARP + LANE;
        const Quad members = ((const Quad*)sets)[set * blocks + min(block, blocks - 1)];
        const bool has_any = members.at[0] | members.at[1] | members.at[2] | members.at[3];
        const unsigned summary = lanes_where(has_any && block < blocks);
        if (LANE == 0) summaries[set * words + word] = summary;
    }
}
