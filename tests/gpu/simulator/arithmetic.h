// PTX's arithmetic, for all the lanes of a warp at once.
#pragma once

#include <cmath>
#include <cstring>
#include <limits>
#include <map>
#include <string>
#include <type_traits>

#include "warp.h"

inline std::map<std::string, Handler> handlers;

template <class To, class From>
To same_bits(From value) {
    return __builtin_bit_cast(To, value);
}

// CuPy compiles with -ftz=true, which flushes single precision's subnormal numbers to zero.
inline u32 flushed(u32 bits) { return bits & 0x7f800000 ? bits : bits & 0x80000000; }

template <class T>
T unpack(u64 bits) {
    if constexpr (std::is_same_v<T, double>) return same_bits<double>(bits);
    else if constexpr (std::is_same_v<T, float>) return same_bits<float>(flushed(bits));
    else return (T)bits;
}

template <class T>
u64 pack(T value) {
    if constexpr (std::is_same_v<T, double>) return same_bits<u64>(value);
    else if constexpr (std::is_same_v<T, float>) return flushed(same_bits<u32>(value));
    else return (u64)value;
}

template <class T>
std::string suffix() {
    const char* kind = std::is_floating_point_v<T> ? ".f" : std::is_signed_v<T> ? ".s" : ".u";
    return kind + std::to_string(8 * sizeof(T));
}

// Defines an instruction on values of type T. Its formula may use the operands a, b, c and d, and
// `third`, which is all 64 bits of c.
#define DEFINE(name, Result, ...)                                                         \
    handlers[name + suffix<T>()] = [](Warp& warp, const Instruction& at) {                \
        const u64 *as = warp.read(at, 1), *bs = warp.read(at, 2), *cs = warp.read(at, 3); \
        const u64* ds = warp.read(at, 4);                                                 \
        u64* out = warp.target(at.operands[0]);                                           \
        EACH_LANE {                                                                       \
            [[maybe_unused]] const T a = unpack<T>(as[lane]), b = unpack<T>(bs[lane]);    \
            [[maybe_unused]] const T c = unpack<T>(cs[lane]), d = unpack<T>(ds[lane]);    \
            [[maybe_unused]] const u64 third = cs[lane], count = (u32)bs[lane];           \
            out[lane] = pack<Result>(__VA_ARGS__);                                        \
        }                                                                                 \
        warp.commit(at.operands[0]);                                                      \
    }

template <class T>
void define_for_any() {
    DEFINE("add", T, a + b);
    DEFINE("sub", T, a - b);
    DEFINE("neg", T, -a);
    DEFINE("setp.eq", u64, a == b);
    DEFINE("setp.ne", u64, (a < b) | (a > b));
    DEFINE("setp.lt", u64, a < b);
    DEFINE("setp.le", u64, a <= b);
}

// The hardware's first guess at a reciprocal has only its upper half.
inline double rough(double x) { return same_bits<double>(same_bits<u64>(x) >> 32 << 32); }

template <class T>
void define_for_floats() {
    define_for_any<T>();
    DEFINE("mul", T, a * b);
    DEFINE("div", T, a / b);
    DEFINE("fma", T, std::fma(a, b, c));
    DEFINE("abs", T, std::abs(a));
    DEFINE("min", T, (a < b) | (b != b) ? a : b);
    DEFINE("max", T, (a > b) | (b != b) ? a : b);
    DEFINE("copysign", T, std::copysign(b, a));
    DEFINE("sqrt", T, std::sqrt(a));
    DEFINE("rcp", T, 1 / a);
    DEFINE("rsqrt", T, 1 / std::sqrt(a));
    DEFINE("rough", T, rough(a));
    DEFINE("ex2", T, std::exp2(a));
    DEFINE("lg2", T, std::log2(a));
    DEFINE("sin", T, std::sin(a));
    DEFINE("cos", T, std::cos(a));
    DEFINE("rni", T, std::nearbyint(a));
    DEFINE("rzi", T, std::trunc(a));
    DEFINE("rmi", T, std::floor(a));
    DEFINE("rpi", T, std::ceil(a));
    DEFINE("sat", T, a > 1 ? 1 : a > 0 ? a : 0);
    DEFINE("setp.equ", u64, !((a < b) | (a > b)));
    DEFINE("setp.neu", u64, a != b);
    DEFINE("setp.ltu", u64, !(a >= b));
    DEFINE("setp.leu", u64, !(a > b));
    DEFINE("setp.num", u64, (a == a) & (b == b));
    DEFINE("setp.nan", u64, (a != a) | (b != b));
    DEFINE("testp.finite", u64, std::isfinite(a));
    DEFINE("testp.infinite", u64, std::isinf(a));
    DEFINE("testp.notanumber", u64, a != a);
}

inline u64 low_bits(u64 count) { return count > 63 ? ~0ULL : (1ULL << count) - 1; }

inline u32 permuted(u64 bytes, u32 choices) {
    u32 result = 0;
    for (int n = 0; n < 4; ++n) {
        const u32 choice = choices >> 4 * n, byte = bytes >> 8 * (choice & 7) & 255;
        result |= (choice & 8 ? 255 * (byte >> 7) : byte) << 8 * n;
    }
    return result;
}

template <class T>
void define_for_integers() {
    constexpr u64 BITS = 8 * sizeof(T);
    using Long = std::conditional_t<std::is_signed_v<T>, i64, u64>;
    using Wide = std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>;
    define_for_any<T>();
    DEFINE("mul.lo", T, (u64)a * (u64)b);
    DEFINE("mad.lo", T, (u64)a * (u64)b + (u64)c);
    DEFINE("mul.hi", T, (Wide)a * b >> BITS);
    DEFINE("mul.wide", Long, (Long)a * b);
    DEFINE("mad.wide", Long, (Long)a * b + third);
    DEFINE("div", T, !b ? (T)-1 : std::is_signed_v<T> && b == (T)-1 ? (T)-a : (T)(a / b));
    DEFINE("rem", T, !b ? a : std::is_signed_v<T> && b == (T)-1 ? 0 : a % b);
    DEFINE("min", T, a < b ? a : b);
    DEFINE("max", T, a > b ? a : b);
    DEFINE("shr", T, count < BITS ? (Long)a >> count : a < 0 ? -1 : 0);
    DEFINE("bfe", T, !c ? 0 : (Long)((u64)a << (64 - count - c) % 64) >> (64 - c) % 64);
    if constexpr (std::is_signed_v<T>) {
        DEFINE("abs", T, a < 0 ? -a : a);
    } else {
        DEFINE("and", T, a & b);
        DEFINE("or", T, a | b);
        DEFINE("xor", T, a ^ b);
        DEFINE("not", T, ~a);
        DEFINE("shl", T, count < BITS ? (u64)a << count : 0);
        DEFINE("cas", T, a == b ? c : a);
        DEFINE("exch", T, b);
        DEFINE("popc", T, __builtin_popcountll(a));
        DEFINE("clz", T, a ? __builtin_clzll(a) - (64 - BITS) : BITS);
        DEFINE("bfi", T, b ^ ((b ^ (u64)a << c % 64) & low_bits(d % 256) << c % 64));
    }
}

// A float that is out of an integer's range gives the nearest end of it.
template <class To, class From>
To converted(From value) {
    using Limits = std::numeric_limits<To>;
    if constexpr (std::is_floating_point_v<From> && std::is_integral_v<To>) {
        if (value != value) return sizeof(From) == 8 ? (To)(1ULL << (8 * sizeof(To) - 1)) : 0;
        if (value >= (From)Limits::max()) return Limits::max();
        if (value <= (From)Limits::min()) return Limits::min();
    }
    return (To)value;
}

template <class To, class T>
void define_conversion() {
    DEFINE("cvt" + suffix<To>(), To, converted<To>(a));
}

template <class... Types>
struct Conversions {
    template <class To>
    static void define_to() {
        (define_conversion<To, Types>(), ...);
    }
    static void define() { (define_to<Types>(), ...); }
};

inline void define_arithmetic() {
    define_for_floats<float>(), define_for_floats<double>();
    define_for_integers<int16_t>(), define_for_integers<int32_t>(), define_for_integers<i64>();
    define_for_integers<uint16_t>(), define_for_integers<u32>(), define_for_integers<u64>();
    Conversions<int8_t, uint8_t, int16_t, uint16_t, int32_t, u32, i64, u64, float,
                double>::define();
    {
        using T = u64;
        DEFINE("mov", T, a);
        DEFINE("selp", T, c & 1 ? a : b);  // a predicate is its lowest bit
    }
    using T = u32;
    DEFINE("prmt", T, permuted((u64)b << 32 | a, c));
    DEFINE("shf.l.wrap", T, ((u64)b << 32 | a) << c % 32 >> 32);
    DEFINE("shf.r.wrap", T, ((u64)b << 32 | a) >> c % 32);
}
