// Lines whose products have no closed form: at uneven instants, under a given envelope, or riding
// on the splines of followed tones. They are laid out as columns, some instants at a time.
//
// The columns are the slopes by the knots of one piece; both parts of each line; those of each line
// that has ties, times the time; and each row's residual. A column of IQ has its real parts first.

constexpr int CHUNK = 256, ABREAST = 4;  // instants that are laid out, and columns in one product
enum Wanted { RESIDUALS = 1, PRODUCTS = 2 };

// Instants that lie in one piece, and are summed apart from the others.
struct Group {
    i64 begin, end, piece;
};

// Where each kind of column begins.
struct Columns {
    int sizes, timed, padding, residuals, count;
};

INLINE int whole_blocks(i64 count) { return (int)(count + ABREAST - 1) / ABREAST * ABREAST; }

INLINE Columns columns_of(const Fitting& head, const Progress& progress) {
    const int sizes = SPLINE_TERMS * tracks_of(head), timed = sizes + 2 * (int)progress.lines;
    const int padding = timed + 2 * (int)(progress.lines - progress.held);
    const int residuals = whole_blocks(padding);
    return {sizes, timed, padding, residuals, residuals + whole_blocks(head.rows)};
}

struct Chunk {
    double time[CHUNK], root[CHUNK];  // the second is that of each weight
    double spline[SPLINE_TERMS][CHUNK], track[2 * MOST_TONES][CHUNK];
    double re[CHUNK], im[CHUNK];
};

struct Laying {
    Chunk& chunk;
    double* columns;
    int count, parts, pitch;
    i64 first;
};

INLINE double* column_at(const Laying& to, int number) { return to.columns + number * to.pitch; }

// Calls visit(j, place) for each number of a column. Each lane has its own instants.
template <class Visit>
INLINE void each_place(const Laying& to, Visit visit) {
    for (int part = 0; part < to.parts; ++part) {
        ACROSS(j, to.count) visit(j, part * to.count + j);
    }
}

INLINE void add_line(const Laying& to, int target, int line, cplx size) {
    if (is_zero(size)) return;
    double* sum = column_at(to, target);
    const double *re = column_at(to, line), *im = column_at(to, line + 1);
    each_place(to, [=](int, int at) { sum[at] += size.re * re[at] + size.im * im[at]; });
}

INLINE void multiply_column(const Laying& to, int target, int source, const double* factors) {
    double* product = column_at(to, target);
    const double* column = column_at(to, source);
    each_place(to, [=](int j, int at) { product[at] = column[at] * factors[j]; });
}

// The B-splines that overlap a piece, and the tones' phases and levels.
INLINE void lay_tracks(const Fitting& head, const double* knots, i64 piece, const Laying& to) {
    Chunk& chunk = to.chunk;
    const double pieces = (double)head.pieces, start = (double)piece;
    ACROSS(j, to.count) {
        UNROLL
        for (int side = 0; side < 2; ++side) {
            const double place = chunk.time[j] * pieces - start, u = side ? place : 1 - place;
            const double fifth = u * u * u * u * u;
            chunk.spline[side ? 5 : 0][j] = fifth * (1 / 120.);
            chunk.spline[side ? 4 : 1][j] =
                (1 + u * (5 + u * (10 + u * (10 + u * 5))) - 5 * fifth) * (1 / 120.);
            chunk.spline[side ? 3 : 2][j] =
                (26 + u * (50 + u * (20 - u * (20 + u * 20))) + 10 * fifth) * (1 / 120.);
        }
    }
    const int tracks = tracks_of(head);
    for (int track = 0; track < tracks; ++track) {
        const double* own = knots + piece * tracks + track;
        ACROSS(j, to.count) {
            double value = 0;
            UNROLL
            for (int term = 0; term < SPLINE_TERMS; ++term)
                value += own[term * tracks] * chunk.spline[term][j];
            chunk.track[track][j] = value;
        }
    }
}

// A line with a size of 1 and of i, without its level.
INLINE void lay_line(const Fitting& head, const Wave& wave, const cplx* shapes, const Laying& to,
                     int column) {
    Chunk& chunk = to.chunk;
    const double at = bins_of(wave);
    double *re = chunk.re, *im = chunk.im;
    const auto each = [&](auto visit) {
        ACROSS(j, to.count) visit(j);
    };
    const auto store = [=](int j, cplx value) { re[j] = value.re, im[j] = value.im; };
    each([&](int j) { re[j] = at * chunk.time[j] - nearest(at * chunk.time[j]); });
    for (int tone = 0; tone < head.tones; ++tone) {
        const double turns = wave.order[tone] * (1 / TWO_PI);
        each([&](int j) { re[j] += turns * chunk.track[tone][j]; });
    }
    if (at == 0) each([&](int j) { store(j, {chunk.root[j], 0}); });
    else each([&](int j) { store(j, cis(re[j]) * chunk.root[j]); });
    fade(wave.exponent.re, chunk.time, to.count, re, im);
    if (wave.shape) {
        const cplx* shape = shapes + (wave.shape - 1) * head.count + to.first;
        each([&](int j) { store(j, cplx{re[j], im[j]} * cplx{shape[j].re, shape[j].im}); });
    }
    double *one = column_at(to, column), *other = column_at(to, column + 1);
    each([&](int j) { one[j] = re[j], other[j] = -im[j]; });
    if (!head.real) each([&](int j) { one[to.count + j] = im[j], other[to.count + j] = re[j]; });
}

// Gives a line its share of the tones' levels, and adds it to the slopes by their tracks.
INLINE void ride(const Fitting& head, const Wave& wave, cplx size, const Laying& to, int column) {
    const int tones = (int)head.tones;
    const double orders = fabs(wave.order[0]) + fabs(wave.order[1]);
    if (orders == 0) return;
    double* level = to.chunk.re;
    EACH(j, to.count) level[j] = 1;
    for (int tone = 0; tone < tones; ++tone) {
        const double share = fabs(wave.order[tone]) / orders, *own = to.chunk.track[tones + tone];
        add_line(to, tones + tone, column, size * share);
        ACROSS(j, to.count) level[j] += share * own[j];
    }
    multiply_column(to, column, column, level);
    multiply_column(to, column + 1, column + 1, level);
    for (int tone = 0; tone < tones; ++tone)
        add_line(to, tone, column, size * cplx{0, wave.order[tone]});
}

INLINE void lay_columns(const Fitting& head, const Joint& fit, const Columns& at, i64 piece,
                        const cplx* shapes, const Laying& to) {
    const int tracks = tracks_of(head), lines = (int)fit.progress->lines;
    for (int column = 0; column < at.count; ++column) {
        double* values = column_at(to, column);
        if (column < tracks || column >= at.padding)
            each_place(to, [=](int, int i) { values[i] = 0; });
    }
    if (tracks) lay_tracks(head, fit.knots, piece, to);
    for (int line = 0; line < lines; ++line) {
        lay_line(head, fit.wave[line], shapes, to, at.sizes + 2 * line);
        ride(head, fit.wave[line], fit.sized[line].size, to, at.sizes + 2 * line);
    }
    for (int column = at.sizes - 1; column >= 0; --column)
        multiply_column(to, column, column % tracks, to.chunk.spline[column / tracks]);
    for (int column = at.timed; column < at.padding; ++column)
        multiply_column(to, column, column - (at.padding - at.timed), to.chunk.time);
}

INLINE void lay_residual(const Fitting& head, const Joint& fit, const Columns& at, i64 row,
                         const double* samples, double* left, const Laying& to) {
    const int column = at.residuals + (int)row, parts = to.parts;
    const double unit = fit.row[row].unit, back = 1 / unit, *root = to.chunk.root;
    double* residual = column_at(to, column);
    each_place(to,
               [=](int j, int i) { residual[i] = samples[parts * j + (i > j)] * unit * root[j]; });
    for (int line = 0; line < fit.progress->lines; ++line)
        add_line(to, column, at.sizes + 2 * line, fit.sized[row * head.capacity + line].size * -1);
    each_place(to, [=](int j, int i) { left[parts * j + (i > j)] = residual[i] * root[j] * back; });
}

// Adds to the products of these columns with those up to them.
INLINE void add_products(const Laying& to, int first, int end, int width, double* products) {
    const int down = (end - first) / 2, length = to.parts * to.count, pitch = to.pitch;
    SYNC();
    EACH(block, end / ABREAST * down) {
        const int row = first + (int)block % down * 2, column = (int)block / down * ABREAST;
        if (column > row) continue;
        const double *ours = column_at(to, row), *theirs = column_at(to, column);
        double a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0;
        VECTOR_SUMS(a, b, c, d, e, f, g, h)
        for (int j = 0; j < length; ++j) {
            const double upper = ours[j], lower = ours[pitch + j];
            a += upper * theirs[j], e += lower * theirs[j];
            b += upper * theirs[pitch + j], f += lower * theirs[pitch + j];
            c += upper * theirs[2 * pitch + j], g += lower * theirs[2 * pitch + j];
            d += upper * theirs[3 * pitch + j], h += lower * theirs[3 * pitch + j];
        }
        double *upper = products + row * width + column, *lower = upper + width;
        upper[0] += a, upper[1] += b, upper[2] += c, upper[3] += d;
        lower[0] += e, lower[1] += f, lower[2] += g, lower[3] += h;
    }
    SYNC();
}

// Each of `items` takes its turn at the groups of one fit, and writes the lower half of the
// products of each group's columns: those of the residuals, with the weighted residuals, or the
// others.
KERNEL(sum_columns, const double* table, const double* fits, const i64* groups,
       const double* places, const double* weights, const cplx* shapes, const double* samples,
       double* left, double* sums, double* scratch, i64 items, i64 wanted) {
    SHARED Chunk chunk;
    const Fitting& head = fitting_of(table);
    const Joint fit = joint_at(head, fits, 0);
    if (fit.progress->is_done) return;
    const Columns at = columns_of(head, *fit.progress);
    const int parts = 2 - (int)head.real, pitch = parts * CHUNK + 8;
    const int first = wanted & PRODUCTS ? 0 : at.residuals;
    const int end = wanted & RESIDUALS ? at.count : at.residuals;
    for (i64 number = ITEM; number < head.parts; number += items) {
        const Group group = ((const Group*)groups)[number];
        double* products = sums + number * at.count * at.count;
        EACH(i, (end - first) * at.count) products[first * at.count + i] = 0;
        for (i64 begin = group.begin; begin < group.end; begin += CHUNK) {
            const int count = (int)smaller(group.end - begin, (i64)CHUNK);
            const Laying to = {chunk, scratch + ITEM * at.count * pitch, count, parts, pitch,
                               begin};
            EACH(j, count) {
                chunk.time[j] =
                    (head.is_uneven ? places[begin + j] : (double)(begin + j)) / head.length;
                chunk.root[j] = head.is_weighted ? sqrt(weights[begin + j]) : 1;
            }
            lay_columns(head, fit, at, group.piece, shapes, to);
            for (i64 row = 0; row < head.rows && wanted & RESIDUALS; ++row) {
                const i64 own = parts * (row * head.count + begin);
                const i64 before = parts * fit.progress->record * head.rows * head.count;
                lay_residual(head, fit, at, row, samples + before + own, left + own, to);
            }
            add_products(to, first, end, at.count, products);
        }
    }
}
