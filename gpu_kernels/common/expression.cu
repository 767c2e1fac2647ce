// Evaluates an expression in t, compiled by signals/_expression.py for a small stack machine.

#define STACK_DEPTH 32

// In the order of _OPERATIONS there.
enum Operation {
    PUSH,
    TIME,
    ANGLE,
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    RAISE,
    RAISE_WHOLE,
    NEGATE,
    EXP,
    LOG,
    SQRT,
    SIN,
    COS,
    TAN,
    SINH,
    COSH,
    TANH,
    ABS,
    REAL,
    IMAG,
    CONJ,
    SIGN
};

INLINE cplx quotient(cplx a, cplx b) {
    const double unit = 1 / extent(b);
    return a * conjugate(b * unit) * (unit / power(b * unit));
}

// The angle is reduced in turns. Past 2^50 turns a double holds no phase, and the result is NaN.
INLINE cplx rotation(double angle) {
    const double turns = angle * (1 / TWO_PI);
    return cis(fabs(turns) < 0x1p50 ? turns : sqrt(-fabs(turns)));
}

INLINE cplx exponential(cplx a) { return rotation(a.im) * exp(a.re); }

// Adding zero turns -0 into +0, so that a negative real number always has the angle +pi.
INLINE cplx logarithm(cplx a) { return {log(hypot(a.re, a.im)), atan2(a.im + 0.0, a.re)}; }

INLINE cplx raised(cplx base, cplx exponent) {
    if (is_zero(base) && exponent.re > 0) return base;
    return exponential(exponent * logarithm(base));
}

DEVICE cplx raised_whole(cplx base, i64 exponent) {
    cplx result = {1, 0};
    for (i64 rest = exponent < 0 ? -exponent : exponent; rest > 0; rest /= 2, base = base * base)
        if (rest & 1) result = result * base;
    return exponent < 0 ? quotient({1, 0}, result) : result;
}

// sin, cos and tan; the hyperbolic functions are the same on a rotated argument.
DEVICE cplx circular(int operation, cplx a) {
    const bool hyperbolic = operation >= SINH;
    if (hyperbolic) a = {-a.im, a.re}, operation -= SINH - SIN;
    if (operation == TAN) a.im = larger(-40.0, smaller(a.im, 40.0)) + (a.im - a.im);
    const cplx turn = rotation(a.re);
    const double even = a.im == 0 ? 1 : cosh(a.im), odd = a.im == 0 ? 0 : sinh(a.im);
    const cplx sine = {turn.im * even, turn.re * odd}, cosine = {turn.re * even, -turn.im * odd};
    if (operation == COS) return cosine;
    const cplx value = operation == SIN ? sine : quotient(sine, cosine);
    return hyperbolic ? cplx{value.im, -value.re} : value;
}

DEVICE cplx apply_unary(int operation, cplx a) {
    switch (operation) {
        case NEGATE: return {-a.re, -a.im};
        case EXP: return exponential(a);
        case LOG: return logarithm(a);
        case SQRT: return raised(a, {0.5, 0});
        case ABS: return {hypot(a.re, a.im), 0};
        case REAL: return {a.re, 0};
        case IMAG: return {a.im, 0};
        case CONJ: return conjugate(a);
        case SIGN: return is_zero(a) ? a : a * (1 / hypot(a.re, a.im));
        default: return circular(operation, a);
    }
}

DEVICE cplx apply_binary(int operation, cplx a, cplx b) {
    switch (operation) {
        case ADD: return a + b;
        case SUBTRACT: return a - b;
        case MULTIPLY: return a * b;
        case DIVIDE: return quotient(a, b);
        default: return raised(a, b);
    }
}

// Data: the number of instructions, then an operation and two operands for each. ANGLE pushes
// 2 pi w t for the integer w, reduced in integers. Arguments as in sample.cu.
KERNEL(sample_expression, const i64* table, const byte* memory, const i64* where, const double*,
       cplx* samples) {
    const Layout layout = layout_of(table);
    const Tile tile = tile_of(layout, ITEM);
    const double* program = data_at<double>(memory, where[tile.signal]);
    for (i64 o = 0; o < layout.offsets; ++o) {
        const Offset at = layout.offset[o];
        const i64 length = at.split * tile.modulus;
        cplx* row = samples + row_start(layout, tile.signal, tile.g, 0, o) + tile.first;
        EACH(j, tile.count) {
            const i64 tick = at.phase + at.split * (tile.first + j);
            cplx stack[STACK_DEPTH];
            int top = -1;
            for (const double* step = program + 1; step < program + 1 + 3 * (i64)program[0];
                 step += 3) {
                const int operation = (int)step[0];
                if (operation == PUSH) {
                    stack[++top] = {step[1], step[2]};
                } else if (operation == TIME) {
                    const double t =
                        (double)tick / (double)length + (double)at.shift / (double)layout.bandwidth;
                    stack[++top] = {t < 1 ? t : t - 1, 0};
                } else if (operation == ANGLE) {
                    const double turns = turns_at((i64)step[1], tick, length) +
                                         turns_at((i64)step[1], at.shift, layout.bandwidth);
                    stack[++top] = {TWO_PI * (turns - nearest(turns)), 0};
                } else if (operation == RAISE_WHOLE) {
                    stack[top] = raised_whole(stack[top], (i64)step[1]);
                } else if (operation <= RAISE) {
                    --top;
                    stack[top] = apply_binary(operation, stack[top], stack[top + 1]);
                } else {
                    stack[top] = apply_unary(operation, stack[top]);
                }
            }
            row[j] = stack[0];
        }
    }
}
