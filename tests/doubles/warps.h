// Lets g++ build a CUDA source, and runs its kernels on the CPU.
//
// Each thread of a warp is a coroutine that runs until its next warp operation. Blocks, warps and
// lanes go in a seeded random order, so code that lacks a barrier gives wrong answers.
// Not modelled: barriers across warps, partial masks, races between blocks, and speed.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <numeric>
#include <random>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(...)

struct Coordinate { unsigned x; };
static Coordinate threadIdx, blockIdx, blockDim;

namespace warps {
constexpr int LANES = 32;
enum Status { OK, DIVERGED, BAD_SHAPE };
using Place = void* [5];
struct Lane { Place place; bool started, ended; char stack[1 << 16]; };
static Lane lanes[LANES];
static Place conductor;
static std::function<void()> body;
static long long offered[LANES], agreed[LANES];

// Far quicker than swapcontext, which makes a system call each time.
#define UNCHECKED __attribute__((noinline, no_sanitize_address))
UNCHECKED static void jump(Place& to) { __builtin_longjmp(to, 1); }
UNCHECKED static void pass(Place& from, Place& to) {
    if (!__builtin_setjmp(from)) jump(to);
}

UNCHECKED static void start(Lane& lane) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {lane.stack, 0, sizeof lane.stack};
    makecontext(&context, +[] {
        for (Lane& own = lanes[threadIdx.x % LANES];; pass(own.place, conductor)) body(), own.ended = true;
    }, 0);
    lane.started = true;
    if (!__builtin_setjmp(conductor)) setcontext(&context);
}

// Wait for all lanes. Afterwards `agreed` holds the value that each one brought.
inline void meet(unsigned mask, long long value) {
    if (mask != ~0u) std::abort();
    offered[threadIdx.x % LANES] = value;
    pass(lanes[threadIdx.x % LANES].place, conductor);
}

inline std::vector<unsigned> shuffled(unsigned count, std::mt19937& random) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
}

inline Status run_warp(unsigned warp, std::mt19937& random) {
    for (Lane& lane : lanes) lane.ended = false;
    for (;;) {
        const unsigned order = random(), stride = order >> 8 | 1;
        int ended = 0;
        for (unsigned turn = 0; turn < LANES; ++turn) {
            threadIdx.x = warp * LANES + (order + turn * stride) % LANES;
            Lane& lane = lanes[threadIdx.x % LANES];
            lane.started ? pass(conductor, lane.place) : start(lane);
            ended += lane.ended;
        }
        if (ended == LANES) return OK;
        if (ended) {
            for (Lane& lane : lanes) lane.started = false;
            return DIVERGED;
        }
        std::copy(offered, offered + LANES, agreed);
    }
}

template <class To, class From>
To bits_as(From value) {
    To result{};
    std::memcpy(&result, &value, std::min(sizeof(To), sizeof(From)));
    return result;
}

template <class... Parameters, size_t... I>
void call(void (*kernel)(Parameters...), long long* words, std::index_sequence<I...>) {
    kernel(bits_as<Parameters>(words[I])...);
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

// NumPy's letter for each parameter's type, in capitals for a pointer.
template <class T>
constexpr char letter() {
    using Target = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char own = std::is_same_v<Target, double>           ? 'd'
                     : std::is_same_v<Target, long long>      ? 'l'
                     : std::is_same_v<Target, unsigned>       ? 'i'
                     : std::is_same_v<Target, unsigned short> ? 'h'
                                                              : '?';
    return std::is_pointer_v<T> ? own - 'a' + 'A' : own;
}

template <class... Parameters>
const char* letters(void (*)(Parameters...)) {
    static const char text[] = {letter<Parameters>()..., 0};
    return text;
}
}  // namespace warps

using std::max;
using std::min;
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline unsigned __float_as_uint(float value) { return warps::bits_as<unsigned>(value); }
inline float __uint_as_float(unsigned bits) { return warps::bits_as<float>(bits); }
inline float __saturatef(float value) { return value > 0 ? std::min(value, 1.0f) : 0; }
inline long long __double_as_longlong(double value) { return warps::bits_as<long long>(value); }
template <class T>
T atomicAdd(T* sum, T part) { return std::exchange(*sum, *sum + part); }
inline void __syncwarp() { warps::meet(~0u, 0); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    warps::meet(mask, vote);
    unsigned votes = 0;
    for (int lane = 0; lane < warps::LANES; ++lane) votes |= unsigned(warps::agreed[lane]) << lane;
    return votes;
}

template <class T>
T __shfl_sync(unsigned mask, T value, unsigned lane) {
    warps::meet(mask, warps::bits_as<long long>(value));
    return warps::bits_as<T>(warps::agreed[lane]);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, unsigned bits) {
    return __shfl_sync(mask, value, threadIdx.x % warps::LANES ^ bits);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned step) {
    const unsigned lane = threadIdx.x % warps::LANES;
    return __shfl_sync(mask, value, lane < step ? lane : lane - step);
}

inline unsigned __reduce_add_sync(unsigned mask, unsigned value) {
    warps::meet(mask, value);
    return std::accumulate(warps::agreed, warps::agreed + warps::LANES, 0u);
}

inline unsigned __reduce_min_sync(unsigned mask, unsigned value) {
    warps::meet(mask, value);
    return *std::min_element(warps::agreed, warps::agreed + warps::LANES);
}

inline unsigned __reduce_max_sync(unsigned mask, unsigned value) { return ~__reduce_min_sync(mask, ~value); }

#define EXPORT(kernel)                                                                    \
    extern "C" const char* letters_##kernel() { return warps::letters(kernel); }          \
    extern "C" int launch_##kernel(long long blocks, long long threads, long long* words) { \
        return warps::launch(kernel, blocks, threads, words);                             \
    }
