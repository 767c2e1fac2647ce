// The bins of a line that moves. Those near it are stored. Further off only its edges show, where
// it starts and where it stops, and each of those has a closed form. docs/maths.md derives it.

constexpr int PIECE = TILE_STRETCHES * STRETCH;  // bins that one table of sines serves

// From `place` on, z(place + s) = exp(2 pi i at s) (term[0] + term[1] s + term[2] s^2). Times are
// in records, and sample n is at (n + 1/2) / length. An edge at which a line stops has its terms
// negated.
struct Edge {
    cplx term[3];
    double place, at;
};

// Followed by the real parts of its turned bins, then the imaginary ones. It leaves out a real
// record's image. _synthesis.py reads it.
struct Envelope {
    double first, count, edges;
    double scale;  // into the record's own units
    Edge edge[3];
};

INLINE double* bins_of(const Envelope& envelope) { return (double*)(&envelope + 1); }
INLINE i64 envelope_words(i64 count) { return sizeof(Envelope) / 8 + 2 * count; }

// Instants that a record is drawn on, with the cosines and sines of pi j / length.
struct Ruler {
    double length;
    const double *cosines, *sines;
};

INLINE Ruler ruler_of(const Query& query) {
    return {(double)query.length, query.cosines, query.sines};
}

// Adds the sum over all the instants after an edge to some turned bins. With `mirror` -1 it is that
// of the edge's image.
OUTLINE void add_edge(const Ruler& ruler, const Edge& edge, double mirror, double weight, i64 first,
                      i64 count, double* __restrict__ re, double* __restrict__ im) {
    SYNC();
    const auto term = [&](int i) {
        return cplx{edge.term[i].re, mirror * edge.term[i].im} * weight;
    };
    const cplx level = term(0), slope = term(1), curve = term(2);
    const double half_step = 0.5 / ruler.length, place = edge.place;
    const double *cosines = ruler.cosines, *sines = ruler.sines;
    for (i64 done = 0; done < count; done += PIECE) {
        const int part = (int)smaller(count - done, (i64)PIECE);
        const double bin = (double)(first + done);
        const cplx start = cis((mirror * edge.at - bin) * half_step);
        const auto add = [&](auto delayed) {
            ACROSS(j, part) {
                const double q = half_step / (start.im * cosines[j] - start.re * sines[j]);
                const double cosine = start.re * cosines[j] + start.im * sines[j];
                const cplx even = level - curve * (q * q * (1 + cosine * cosine));
                const cplx value = delayed((cplx{-even.im, even.re} - slope * (q * cosine)) * q, j);
                re[done + j] += value.re;
                im[done + j] += value.im;
            }
        };
        if (place == nearest(place)) add([](cplx value, int) { return value; });
        else add([=](cplx value, int j) { return value * cis(-(bin + j) * place); });
    }
    SYNC();
}

// Adds an envelope, times `weight`, to the turned bins from `first` on; or with `mirror` -1, its
// image. A turned bin changes its sign once in each length.
OUTLINE void add_side(const Query& query, const Envelope& envelope, i64 mirror, double weight,
                      i64 first, i64 count, double* re, double* im) {
    const i64 stored = (i64)envelope.count;
    const i64 lowest = mirror > 0 ? (i64)envelope.first : 1 - stored - (i64)envelope.first;
    for (i64 done = 0; done < count;) {
        const i64 from = first + done - lowest, index = mod(from, query.length);
        const i64 run = smaller(count - done, (index < stored ? stored : query.length) - index);
        if (index < stored) {
            const double sign = (from - index) / query.length & 1 ? -weight : weight;
            const double* bins = bins_of(envelope) + (mirror > 0 ? index : stored - 1 - index);
            SYNC();
            VECTOR
            EACH(j, run) {
                re[done + j] += sign * bins[mirror * j];
                im[done + j] += sign * (double)mirror * bins[stored + mirror * j];
            }
            SYNC();
        }
        for (int i = 0; index >= stored && i < (int)envelope.edges; ++i)
            add_edge(ruler_of(query), envelope.edge[i], (double)mirror, weight, first + done, run,
                     re + done, im + done);
        done += run;
    }
}

// A side that adds less than the power `negligible` to each of the bins is left out. False if all
// are.
DEVICE bool add_envelope(const Query& query, const Envelope& envelope, double weight, i64 first,
                         i64 count, double* re, double* im, double negligible = 0) {
    const double centre = envelope.first + 0.5 * envelope.count;
    bool is_added = false;
    for (i64 mirror = 1; mirror >= 1 - 2 * query.real; mirror -= 2) {
        const double gap = fabs(gap_between(query, mirror * centre, first + 0.5 * count)) -
                           0.5 * (count + envelope.count) - 1;
        const double q = 0.25 / larger(gap, 1.0);  // at most
        double tail = 0;
        for (int i = 0; i < (int)envelope.edges; ++i) {
            const cplx* term = envelope.edge[i].term;
            tail += q * (extent(term[0]) + q * (extent(term[1]) + 2 * q * extent(term[2])));
        }
        if (gap >= 0 && tail * tail <= negligible) continue;
        add_side(query, envelope, mirror, weight, first, count, re, im);
        is_added = true;
    }
    return is_added;
}
