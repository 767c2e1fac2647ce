// Samples as an array stores them, and as doubles.

// As STORAGES in signals/_base.py. The first five have quick paths in interpolate.cu.
enum Storage {
    COMPLEX128,
    FLOAT64,
    COMPLEX64,
    FLOAT32,
    INT16,
    INT8,
    INT32,
    INT64,
    UINT8,
    UINT16,
    UINT32,
    UINT64,
    FLOAT16
};

constexpr int WIDEN_TILE = 4096;  // as in backends/_cuda/_spans.py

// On a GPU the data is aligned, and saying so spares a load for each byte.
template <class Part, int PARTS>
INLINE void read_parts(Part* parts, const byte* element) {
    if (LANES == 1) memcpy(parts, element, PARTS * sizeof(Part));
    else parts[0] = *(const Part*)element, parts[PARTS - 1] = ((const Part*)element)[PARTS - 1];
}

template <class Part, int PARTS = 1>
INLINE cplx read_as(const byte* element) {
    Part parts[PARTS];
    read_parts<Part, PARTS>(parts, element);
    return {(double)parts[0], PARTS == 2 ? (double)parts[PARTS - 1] : 0};
}

// IEEE half precision: a sign, five bits of exponent and ten of fraction.
INLINE double from_half(int bits) {
    const int exponent = bits >> 10 & 31, fraction = bits & 1023;
    const double size = exponent == 31  ? value_at(0x7ff0000000000000LL)
                        : exponent == 0 ? fraction * 0x1p-24
                                        : (1024 + fraction) * 0x1p-25 * (double)(1 << exponent);
    return bits >> 15 ? -size : size;
}

INLINE cplx element_at(const byte* element, i64 storage) {
    switch (storage) {
        case COMPLEX128: return read_as<double, 2>(element);
        case FLOAT64: return read_as<double>(element);
        case COMPLEX64: return read_as<float, 2>(element);
        case FLOAT32: return read_as<float>(element);
        case INT16: return read_as<short>(element);
        case INT8: return read_as<signed char>(element);
        case INT32: return read_as<int>(element);
        case INT64: return read_as<i64>(element);
        case UINT8: return read_as<byte>(element);
        case UINT16: return read_as<unsigned short>(element);
        case UINT32: return read_as<unsigned>(element);
        case UINT64: return read_as<u64>(element);
        default: return {from_half((int)read_as<unsigned short>(element).re), 0};
    }
}

// `rows` rows of `length` elements, which begin `pitch` apart.
struct Span {
    i64 rows, length, pitch, destination, storage, stride, position;
};

// Writes the rows of some spans end to end, with `parts` doubles for each element. There are
// `tiles` items for each span.
KERNEL(widen_samples, const byte* memory, const i64* where, double* out, i64 parts, i64 tiles) {
    const Span span = ((const Span*)where)[ITEM / tiles];
    const i64 begin = ITEM % tiles * WIDEN_TILE;
    const i64 end = smaller(begin + WIDEN_TILE, span.rows * span.length);
    for (i64 row = begin / span.length, done = begin; done < end; ++row) {
        const i64 count = smaller(end, (row + 1) * span.length) - done;
        const byte* first = data_at<byte>(memory, span.position) +
                            (done + row * (span.pitch - span.length)) * span.stride;
        double* place = out + parts * (span.destination + done);
        EACH(j, count) {
            const cplx value = element_at(first + j * span.stride, span.storage);
            place[parts * j] = value.re;
            if (parts == 2) place[2 * j + 1] = value.im;
        }
        done += count;
    }
}
