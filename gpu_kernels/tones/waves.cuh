// The joint fit's model: lines in time that all rows of a record share, each row with sizes of its
// own. tones/_waves.py lays out the same structures.
//
// A line is size * exp(exponent * t), where t goes from 0 to 1 over an even record of `length`
// samples, and a real record is the real part of their sum. Samples are multiplied by their row's
// `unit`, which brings them near 1.

constexpr int SPLINE_TERMS = 6;  // quintic; a cubic would need three times the pieces for 120 dB
constexpr int MOST_TONES = 2;    // of a test, each with a spline for its phase and for its level
constexpr double FADED = 64;     // a decay beyond which nothing is left in a double

// How the lines' products with each other are found.
enum Way {
    CLOSED,   // in closed form, at even instants
    TAPERED,  // likewise, under the weights sin^4
    LAID,     // by laying the lines out at every instant
    DRAWN,    // or at some of the instants, which is enough to steer the steps
};

// What the fits of one launch share.
struct Fitting {
    i64 count, real, rows, is_uneven, is_weighted, way;
    i64 capacity, parameters, tones, pieces;  // the last two are 0 unless tones are followed
    i64 parts;                                // tiles or groups that a row is summed in
    i64 words, scratch;                       // for each fit
    i64 most_steps;
    double length, weight, effective;  // the sum of the weights, and the samples they are worth
    double least;                      // the power of a sample's rounding error
    double settled;  // a step that would gain under so many samples' noise is not taken
};

struct Progress {
    i64 record;       // among those of the samples
    i64 lines, held;  // the first is DC, and so many of the first have no ties
    i64 free;         // parameters
    i64 steps, slot, is_forced, late_steps, is_done;
    double cost, damping, share, gain, unused;
};

struct FitRow {
    double unit, trust;          // the second is one over the power of its noise, in any unit
    double squares;              // weighted, of what the lines leave
    double unweighted, peak;     // the same without weights, and the largest of them
    double mean, usual, lowest;  // the power of that noise: overall, and of its floors
    double settling, unused;     // the power in its lowest bins, over the floor
};

struct Wave {
    cplx exponent;  // 2 pi i times the frequency in bins, less the decay
    cplx tie[2];    // how each of two parameters moves the exponent
    i64 parameter[2];
    double order[MOST_TONES];  // how many times it takes each followed tone's phase
    i64 shape;                 // 0, or the number from 1 of a given envelope that multiplies it
    i64 label;
    double of_turning, of_decay;  // the variances of the exponent's parts, in noise of variance 1
};

// A line in one row.
struct Sized {
    cplx size;
    double energy;               // the squares of it alone
    double held[2], moved[2];    // variances along the size and across it, and what the ties add
    double floor, near, unused;  // the noise's power there; and that with the line's own wander
};

struct Joint {
    Progress* progress;
    FitRow* row;
    Wave* wave;
    Sized* sized;   // row after row, each with room for `capacity`
    double* knots;  // for each spline's term: the tones' phases, then their levels less 1
};

INLINE const Fitting& fitting_of(const double* table) { return *(const Fitting*)table; }
INLINE int tracks_of(const Fitting& head) { return 2 * (int)head.tones; }

INLINE int knots_of(const Fitting& head) {
    return tracks_of(head) * ((int)head.pieces + SPLINE_TERMS - 1);
}

INLINE Joint joint_at(const Fitting& head, const double* fits, i64 number) {
    double* words = (double*)fits + number * head.words;
    Joint fit;
    fit.progress = carve<Progress>(words, 1);
    fit.row = carve<FitRow>(words, head.rows);
    fit.wave = carve<Wave>(words, head.capacity);
    fit.sized = carve<Sized>(words, head.rows * head.capacity);
    fit.knots = words;
    return fit;
}

// exp(x) - 1, to rounding and without branches.
INLINE double rise_of(double x) {
    const double small = larger(x, -FADED) / 1024;
    double rise = 0;
    UNROLL
    for (int term = 9; term > 0; --term) rise = (small * (1.0 / term)) * (1 + rise);
    UNROLL
    for (int doubling = 0; doubling < 10; ++doubling) rise *= rise + 2;
    return rise;
}

// Multiplies `count` values by a decay at their times. Each lane changes its own.
INLINE void fade(double rate, const double* time, int count, double* re, double* im) {
    if (rate == 0) return;
    ACROSS(j, count) {
        const double left = 1 + rise_of(rate * time[j]);
        re[j] *= left;
        im[j] *= left;
    }
}

INLINE double bins_of(const Wave& wave) { return wave.exponent.im * (1 / TWO_PI); }

// Where a frequency shows, with a sign: in a real record it is mirrored if that is negative.
INLINE double aliased(const Fitting& head, double at) {
    return head.is_uneven ? at : at - head.length * floor(at / head.length + 0.5);
}

INLINE double shown(const Fitting& head, double at) {
    return head.real ? fabs(aliased(head, at)) : aliased(head, at);
}
