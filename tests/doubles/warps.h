// Lets g++ build a CUDA source, and runs its kernels on the CPU.
//
// Each thread of a warp is a coroutine that runs until its next warp operation. Blocks, warps and
// lanes go in a seeded random order, so code that lacks a barrier gives wrong answers.
// Not modelled: barriers across warps, partial masks, races between blocks, and speed.
#include <ucontext.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <numeric>
#include <random>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(threads)

struct Coordinate { unsigned x; };
static Coordinate threadIdx, blockIdx, blockDim;

namespace warps {
constexpr int LANES = 32;
enum Status { OK, DIVERGED, BAD_SHAPE };
struct Lane { ucontext_t context; bool ended; char stack[1 << 16]; };
static Lane lanes[LANES];
static ucontext_t conductor;
static std::function<void()> body;
static long long offered[LANES], agreed[LANES];

// Wait for all lanes. Afterwards `agreed` holds the value that each one brought.
inline void meet(unsigned mask, long long value) {
    if (mask != ~0u) std::abort();
    offered[threadIdx.x % LANES] = value;
    swapcontext(&lanes[threadIdx.x % LANES].context, &conductor);
}

inline std::vector<unsigned> shuffled(unsigned count, std::mt19937& random) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
}

inline Status run_warp(unsigned warp, std::mt19937& random) {
    for (Lane& lane : lanes) {
        getcontext(&lane.context);
        lane.ended = false;
        lane.context.uc_stack = {lane.stack, 0, sizeof lane.stack};
        lane.context.uc_link = &conductor;
        makecontext(&lane.context, +[] { body(); lanes[threadIdx.x % LANES].ended = true; }, 0);
    }
    for (;;) {
        int ended = 0;
        for (unsigned lane : shuffled(LANES, random)) {
            threadIdx.x = warp * LANES + lane;
            swapcontext(&conductor, &lanes[lane].context);
            ended += lanes[lane].ended;
        }
        if (ended) return ended == LANES ? OK : DIVERGED;
        std::copy(offered, offered + LANES, agreed);
    }
}

template <class... Parameters, size_t... I>
void call(void (*kernel)(Parameters...), long long* words, std::index_sequence<I...>) {
    kernel((Parameters)words[I]...);
}

template <class... Parameters>
int launch(void (*kernel)(Parameters...), long long blocks, long long threads, long long* words) {
    static std::mt19937 random(1);
    if (blocks < 1 || threads < 1 || threads > 1024 || threads % LANES) return BAD_SHAPE;
    body = [=] { call(kernel, words, std::index_sequence_for<Parameters...>{}); };
    blockDim.x = threads;
    for (unsigned block : shuffled(blocks, random))
        for (unsigned warp : shuffled(threads / LANES, random)) {
            blockIdx.x = block;
            if (Status status = run_warp(warp, random)) return status;
        }
    return OK;
}

// A letter for each parameter: an Integer, or a pointer to Doubles or to Longs.
template <class T>
constexpr char letter() {
    using Target = std::remove_cv_t<std::remove_pointer_t<T>>;
    if (std::is_same_v<Target, double>) return std::is_pointer_v<T> ? 'D' : '?';
    return !std::is_same_v<Target, long long> ? '?' : std::is_pointer_v<T> ? 'L' : 'I';
}

template <class... Parameters>
const char* letters(void (*)(Parameters...)) {
    static const char text[] = {letter<Parameters>()..., 0};
    return text;
}
}  // namespace warps

inline void __syncwarp() { warps::meet(~0u, 0); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    warps::meet(mask, vote);
    unsigned votes = 0;
    for (int lane = 0; lane < warps::LANES; ++lane) votes |= unsigned(warps::agreed[lane]) << lane;
    return votes;
}

inline long long __shfl_sync(unsigned mask, long long value, unsigned lane) {
    warps::meet(mask, value);
    return warps::agreed[lane];
}

inline long long __shfl_up_sync(unsigned mask, long long value, unsigned step) {
    const unsigned lane = threadIdx.x % warps::LANES;
    return __shfl_sync(mask, value, lane < step ? lane : lane - step);
}

#define EXPORT(kernel)                                                                    \
    extern "C" const char* letters_##kernel() { return warps::letters(kernel); }          \
    extern "C" int launch_##kernel(long long blocks, long long threads, long long* words) { \
        return warps::launch(kernel, blocks, threads, words);                             \
    }
