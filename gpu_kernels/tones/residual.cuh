// Some turned bins of a record, less its steady lines.
//
// A line near the bins is subtracted from each. Those far off are summed first, so that many cost
// hardly more than one. If a line is at the angle a = pi (f - centre) / N and a bin at b, then
//
//     1 / sin(a - b) = sec(b) / sin(a) * (1 + tan(b) cot(a) + (tan(b) cot(a))^2 + ...),
//
// and all the lines together are sec(b) times one polynomial in tan(b).

constexpr int HAND = 32;  // lines that are prepared side by side
// A line is far at this many times the bins' reach from their centre. Each term is then a third of
// the last at most, and the last is 260 dB under the line.
constexpr int FAR = 3, MOST_TERMS = 24;
constexpr double LAST_TERM = 1e-3;  // of the power that is negligible in one line

struct Rest {
    i64 first, count;
    double *re, *im;
};

// Calls `visit` with pieces of the bins that the tables serve, and in which a line shows only once.
template <class Visit>
INLINE void in_pieces(const Query& query, const Rest& bins, Visit visit) {
    const i64 most = smaller((i64)TABLED, query.length);
    for (i64 done = 0; done < bins.count; done += most) {
        SYNC();
        visit(Rest{bins.first + done, smaller(most, bins.count - done), bins.re + done,
                   bins.im + done});
    }
    SYNC();
}

// The piece may lie outside the stored bins.
OUTLINE void load_bins(const Query& query, const Record& record, const Rest& piece) {
    const i64 first = piece.first;
    double* __restrict__ re = piece.re, * __restrict__ im = piece.im;
    const cplx start = cis(-0.5 * (double)first / (double)query.length) * record.state->unit;
    const auto store = [&](int j, cplx bin) {
        const cplx turned = bin * (start * cplx{query.cosines[j], -query.sines[j]});
        re[j] = turned.re;
        im[j] = turned.im;
    };
    const int begin = (int)larger(0LL, smaller(-first, piece.count));
    const int inside = (int)larger(0LL, smaller(query.stored - first, piece.count) - begin);
    const double* parts = (const double*)record.bins + 2 * (first + begin);
    ACROSS(j, inside) store(begin + j, {parts[2 * j], parts[2 * j + 1]});
    EACH(outside, piece.count - inside) {
        const int j = (int)outside + (outside < begin ? 0 : inside);
        const i64 bin = mod(first + j, query.length);
        store(j,
              bin < query.stored ? record.bins[bin] : conjugate(record.bins[query.length - bin]));
    }
    SYNC();
}

// Each lane changes its own bins.
OUTLINE void subtract_poles(const Query& query, cplx size, const Poles& poles, const Rest& piece) {
    const Pole own = poles.line, image = poles.image;
    const int count = (int)piece.count;
    double* __restrict__ re = piece.re, * __restrict__ im = piece.im;
    const cplx direct = size * own.lift, mirrored = conjugate(size) * image.lift;
    if (!query.real) {
        ACROSS(j, count) {
            const double cosecant = 1 / sine_at(query, own, j);
            re[j] -= direct.re * cosecant;
            im[j] -= direct.im * cosecant;
        }
        return;
    }
    ACROSS(j, count) {
        const double below = sine_at(query, own, j), above = sine_at(query, image, j);
        const double both = 1 / (below * above);
        re[j] -= (direct.re * above + mirrored.re * below) * both;
        im[j] -= (direct.im * above + mirrored.im * below) * both;
    }
}

OUTLINE void subtract_line(const Query& query, cplx size, double at, const Rest& bins) {
    in_pieces(query, bins, [&](const Rest& piece) {
        const Poles poles = poles_of(query, at, piece.first, (int)piece.count, OFF_BIN_FOR_VALUES);
        subtract_poles(query, size, poles, piece);
    });
}

struct Hand {
    bool is_wanted[HAND];
    Poles poles[HAND];                                               // of those that are near
    alignas(64) double re[2 * HAND], im[2 * HAND], ratio[2 * HAND];  // of the others, and images
    cplx term[MOST_TERMS];  // of the polynomial, for a variable that is 1 at the first bin
};

// Subtracts the wanted lines that are near, and adds the others to the polynomial, which has
// `terms`. Returns how many it then has.
OUTLINE int play_hand(const Query& query, const Line* line, int held, const Rest& piece,
                      double negligible, Hand& hand, int terms) {
    const int half = (int)piece.count / 2, sides = 1 + (int)query.real;
    const int poles = (sides * held + 7) / 8 * 8;  // which fill whole vectors
    const double centre = (double)(piece.first + half), inverse = 1 / (double)query.length;
    bool has_far = false;
    ACROSS(i, poles) hand.re[i] = hand.im[i] = 0, hand.ratio[i] = 0.5;
    SYNC();
    EACH(i, held) {
        if (!hand.is_wanted[i]) continue;
        const double at = line[i].at, image = query.real ? -at : at;
        if (smaller(fabs(gap_between(query, at, centre)), fabs(gap_between(query, image, centre))) <
                FAR * (half + 1) ||
            half == 0) {
            hand.poles[i] = poles_of(query, at, piece.first, (int)piece.count, OFF_BIN_FOR_VALUES);
            continue;
        }
        for (int side = 0; side < sides; ++side) {
            hand.re[side * held + i] = line[i].size.re;
            hand.im[side * held + i] = side ? -line[i].size.im : line[i].size.im;
            hand.ratio[side * held + i] = side ? image : at;
        }
        hand.is_wanted[i] = false;
        has_far = true;
    }
    has_far = team_any(has_far);
    for (int i = 0; i < held; ++i)
        if (hand.is_wanted[i]) subtract_poles(query, line[i].size, hand.poles[i], piece);
    const double widest = query.tangents[TABLED / 2 - half];
    ACROSS(i, has_far ? poles : 0) {
        const double at = hand.ratio[i];
        const cplx angle = cis(0.5 * (at - centre) * inverse);
        const double cosecant = 1 / angle.im, height = cis(0.5 * at).im * inverse * cosecant;
        hand.re[i] *= height;
        hand.im[i] *= height;
        hand.ratio[i] = widest * angle.re * cosecant;
    }
    for (int n = 0; n < MOST_TERMS && has_far; ++n) {
        double re = 0, im = 0, left = 0;
        VECTOR_SUMS(re, im, left)
        EACH(i, poles) {
            re += hand.re[i], im += hand.im[i];
            left += power({hand.re[i] *= hand.ratio[i], hand.im[i] *= hand.ratio[i]});
        }
        const cplx sum = {team_sum(re), team_sum(im)};
        if (LANE == 0) hand.term[n] = n < terms ? hand.term[n] + sum : sum;
        terms = larger(terms, n + 1);
        has_far = team_any(left > LAST_TERM * negligible);
    }
    SYNC();
    return terms;
}

template <int TERMS>
INLINE void subtract_polynomial(const Query& query, const cplx* term, const Rest& piece) {
    const int count = (int)piece.count, first = TABLED / 2 - count / 2;
    const double *tangents = query.tangents + first, *secants = query.secants + first;
    const double scale = 1 / tangents[0];
    double* __restrict__ re = piece.re, * __restrict__ im = piece.im;
    ACROSS(j, count) {
        const double variable = tangents[j] * scale;
        cplx sum = term[TERMS - 1];
        CPU_UNROLL
        for (int n = TERMS - 2; n >= 0; --n) sum = sum * variable + term[n];
        re[j] -= sum.re * secants[j];
        im[j] -= sum.im * secants[j];
    }
}

// A loop of a fixed length vectorises.
OUTLINE void subtract_terms(const Query& query, cplx* term, int terms, const Rest& piece) {
    EACH(n, MOST_TERMS - terms) term[terms + n] = {0, 0};
    SYNC();
    if (terms <= 4) subtract_polynomial<4>(query, term, piece);
    else if (terms <= 10) subtract_polynomial<10>(query, term, piece);
    else subtract_polynomial<MOST_TERMS>(query, term, piece);
}

// Loads bins less those of some lines for which `is_wanted(i)`, to within the power `negligible`.
template <class Wanted>
INLINE void load_residual(const Query& query, const Record& record, const Line* line, i64 lines,
                          const Rest& bins, double negligible, Wanted is_wanted) {
    SHARED Hand hand;
    in_pieces(query, bins, [&](const Rest& piece) {
        load_bins(query, record, piece);
        int terms = 0;
        for (i64 done = 0; done < lines; done += HAND) {
            const int held = (int)smaller(lines - done, (i64)HAND);
            bool any = false;
            EACH(i, held) any |= hand.is_wanted[i] = is_wanted(done + i);
            if (team_any(any))
                terms = play_hand(query, line + done, held, piece, negligible, hand, terms);
        }
        if (terms) subtract_terms(query, hand.term, terms, piece);
    });
}

// Whether a line adds more than the power `negligible` to any of the bins. Where a parabola is to
// be taken out of a fit's bins, what it leaves of a line falls as the fourth power of the distance.
INLINE bool reaches(const Query& query, const Line& line, const Rest& bins, double negligible,
                    bool is_detrended = false) {
    const double half = 0.5 * (double)(bins.count - 1);
    const double distance = fabs(gap_between(query, line.at, (double)bins.first + half)) - half;
    const double beyond = is_detrended ? larger(distance * (3.0 / SPAN), 1.0) : 1;
    // |K| is under 1 / (2 distance), and the image is no nearer than the line.
    const double fall = distance * (beyond * beyond * beyond);
    return !(line.flags & MOVING) &&
           (distance < 0.5 || (line.at != 0 && power(line.size) > negligible * fall * fall));
}
