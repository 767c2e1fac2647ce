// What a joint fit leaves, by frequency. A power is that of white noise of the same density, in one
// sample. At uneven instants there are no bins, and the noise is taken for white.

constexpr int NOISE_STRETCH = 96;  // bins at least that share one median, then known to 0.6 dB
constexpr int NOISE_TILE = 16;     // stretches in one work item
constexpr int NEAR_BINS = 4;       // on each side of a line, where its own wandering shows
constexpr double OWN_WANDER = 3;   // times the floor in those bins, which noise passes once in 10^4
constexpr double ALMOST_WHITE = 1.7;  // a floor within this factor of the mean is taken for that

enum Weighting { UNWEIGHTED, A_WEIGHTED, C_WEIGHTED };

// The frequencies that count. Written by tones/joint/_noise.py.
struct Counted {
    i64 stored, stretches, weighting;
    double hertz, low, high;  // of a bin; and the band, in bins
};

struct Stretch {
    double floor, total, counted;  // the last two are its shares of the power
    double top, top_bin, unused;   // its highest bin in the band that is no line's
};

// The curves of IEC 61672-1, from their poles.
INLINE double weighting_curve(i64 weighting, double hertz) {
    const double square = hertz * hertz;
    const auto pole = [=](double at) { return square / (square + at * at); };
    const double of_c = pole(20.598997) * (1 - pole(12194.217));
    return of_c * of_c * (weighting == A_WEIGHTED ? pole(107.65265) * pole(737.86223) : 1);
}

INLINE bool passes(const Counted& counted, double at) {
    return at >= counted.low && at <= counted.high;
}

// Of power, which is 1 at a kilohertz.
INLINE double gain_at(const Counted& counted, double at) {
    const i64 weighting = counted.weighting;
    if (!passes(counted, at) || !weighting) return passes(counted, at);
    return weighting_curve(weighting, at * counted.hertz) / weighting_curve(weighting, 1000);
}

// The median of some powers to 1%, by halving a range of logarithms. `below` counts them.
template <class Below>
INLINE double median_power(i64 count, Below below) {
    double middle = 0x1p-44, factor = 0x1p40;
    for (int halving = 0; halving < 13; ++halving, factor = sqrt(factor))
        middle *= 2 * below(middle) > (double)count ? 1 / factor : factor;
    return middle;
}

INLINE i64 stretch_begin(const Counted& counted, i64 stretch) {
    return stretch * counted.stored / counted.stretches;
}

INLINE i64 bin_at(const Fitting& head, double at) {
    const i64 bin = mod((i64)nearest(at), head.count);
    return head.real ? smaller(bin, head.count - bin) : bin;
}

INLINE double floor_at(const Fitting& head, const Counted& counted, const Stretch* stretches,
                       double at) {
    if (head.is_uneven) return stretches->floor;
    return stretches[((bin_at(head, at) + 1) * counted.stretches - 1) / counted.stored].floor;
}

// What turns a bin into the size of a wave there, and its power into that of noise.
INLINE double bin_scale(const Fitting& head, const FitRow& row) {
    return row.unit * (head.length / head.weight);
}

// One item for each tile of each row of each fit.
KERNEL(survey_noise, const double* table, const double* band, const double* fits, const cplx* bins,
       double* surveyed) {
    SHARED double powers[(NOISE_TILE + 1) * NOISE_STRETCH],
        shares[(NOISE_TILE + 1) * NOISE_STRETCH];
    const Fitting& head = fitting_of(table);
    const Counted counted = *(const Counted*)band;
    const i64 tiles = (counted.stretches + NOISE_TILE - 1) / NOISE_TILE, row = ITEM / tiles;
    const i64 stretch = ITEM % tiles * NOISE_TILE, first = stretch_begin(counted, stretch);
    const i64 stretches = smaller(counted.stretches - stretch, (i64)NOISE_TILE);
    const int count = (int)(stretch_begin(counted, stretch + stretches) - first);
    const Joint fit = joint_at(head, fits, row / head.rows);
    const double scale = bin_scale(head, fit.row[row % head.rows]), effective = head.effective;
    const double start = (double)first, length = head.length, twice = (double)head.real;
    const double* parts = (const double*)(bins + row * counted.stored + first);
    const auto signed_at = [=](int j) {
        return start + j - (2 * (start + j) >= length ? (1 - twice) * length : 0);
    };
    ACROSS(j, count) {
        const double at = signed_at(j), sides = at > 0 && 2 * at < length ? 1 + twice : 1;
        powers[j] = power(cplx{parts[2 * j], parts[2 * j + 1]} * scale) * effective;
        shares[j] = powers[j] * sides * (1 / length);
    }
    SYNC();
    Stretch* own = (Stretch*)surveyed + row * counted.stretches + stretch;
    const auto each_stretch = [&](auto visit) {
        EACH(s, stretches)
            visit(own[s], (int)(stretch_begin(counted, stretch + s) - first),
                  (int)(stretch_begin(counted, stretch + s + 1) - first));
        SYNC();
    };
    const auto share_of = [&](int begin, int end) {
        double sum = 0;
        VECTOR_SUMS(sum)
        for (int j = begin; j < end; ++j) sum += shares[j];
        return sum;
    };
    each_stretch([&](Stretch& found, int begin, int end) {
        const double median = median_power(end - begin, [&](double level) {
            i64 below = 0;
            VECTOR_SUMS(below)
            for (int j = begin; j < end; ++j) below += powers[j] < level;
            return (double)below;
        });
        found.floor = larger(median * 1.4426950408889634, head.least);  // over ln 2
        found.counted = found.total = share_of(begin, end);
    });
    if (counted.weighting || counted.low > -length || counted.high < length) {
        EACH(j, count) {
            shares[j] *= gain_at(counted, signed_at((int)j));
            powers[j] *= passes(counted, signed_at((int)j));
        }
        SYNC();
        each_stretch(
            [&](Stretch& found, int begin, int end) { found.counted = share_of(begin, end); });
    }
    for (i64 side = 0; side < 2 * fit.progress->lines && LANE == 0; ++side) {
        const double at = bins_of(fit.wave[side / 2]);
        const i64 j = bin_at(head, side % 2 ? ceil(at) : floor(at)) - first;
        if (j >= 0 && j < count) powers[j] = 0;
    }
    SYNC();
    each_stretch([&](Stretch& found, int begin, int end) {
        double top = 0;
        VECTOR_REDUCE(max, top)
        for (int j = begin; j < end; ++j) top = larger(top, powers[j]);
        int place = 0;
        VECTOR_REDUCE(max, place)
        for (int j = begin; j < end; ++j) place = larger(place, powers[j] == top ? j : 0);
        found.top = top, found.top_bin = signed_at(place);
    });
}

// One item for each row of each fit: its noise as a whole, and at each line.
KERNEL(read_noise, const double* table, const double* band, double* fits, const cplx* bins,
       double* surveyed) {
    const Fitting& head = fitting_of(table);
    const Counted& counted = *(const Counted*)band;
    const Joint fit = joint_at(head, fits, ITEM / head.rows);
    FitRow& row = fit.row[ITEM % head.rows];
    Stretch* stretches = (Stretch*)surveyed + ITEM * counted.stretches;
    const double scale = bin_scale(head, row);
    const auto mean_power = [&](double at, int first, int last) {
        double sum = 0;
        for (int j = first; j <= last; ++j)
            sum += power(bins[ITEM * counted.stored + bin_at(head, at + j)] * scale);
        return sum * head.effective / (last - first + 1);
    };
    if (head.is_uneven && LANE == 0) {
        const double mean = larger(row.squares / head.weight, head.least);
        const double lowest = head.real ? 0 : -head.length / 2,
                     step = (head.length / 2 - lowest) / 1024;
        double share = 0;
        for (int i = 0; i < 1024; ++i) share += gain_at(counted, lowest + (i + 0.5) * step) / 1024;
        *stretches = {mean, mean, mean * share, 0, 0, 0};
    }
    SYNC();
    double mean = 0, lowest = LARGEST;
    EACH(s, counted.stretches)
        mean += stretches[s].total, lowest = smaller(lowest, stretches[s].floor);
    mean = larger(team_sum(mean), head.least), lowest = -team_max(-lowest);
    const double usual = median_power(counted.stretches, [&](double level) {
        double below = 0;
        EACH(s, counted.stretches) below += stretches[s].floor < level;
        return team_sum(below);
    });
    if (LANE == 0) {
        row.mean = mean, row.usual = usual, row.lowest = lowest;
        row.settling = head.is_uneven
                           ? LARGEST
                           : mean_power(0, 1, NEAR_BINS) / smaller(stretches->floor, usual);
    }
    EACH(s, counted.stretches) {
        double& own = stretches[s].floor;
        if (own < ALMOST_WHITE * mean && mean < ALMOST_WHITE * own) own = mean;
    }
    SYNC();
    EACH(line, fit.progress->lines) {
        Sized& sized = fit.sized[ITEM % head.rows * head.capacity + line];
        const double at = bins_of(fit.wave[line]);
        const double near = head.is_uneven ? 0 : mean_power(at, -NEAR_BINS, NEAR_BINS);
        sized.floor = floor_at(head, counted, stretches, at);
        sized.near = near > OWN_WANDER * sized.floor ? near : sized.floor;
    }
}
