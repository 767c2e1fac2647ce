// One record's answer, as tones/_spectra.py reads it: a header, then a column for each quantity.

enum Finding {
    NOT_FINITE = 1,   // some sample is NaN or infinite
    MORE_LINES = 2,   // than k
    DRIFTING = 4,     // most of the residual is in the lowest bins: a step or a drift
    UNEXPLAINED = 8,  // the residual has far more power than its floor
    UNEVEN = 16,      // the residual may be a few clicks
    UNRESOLVED = 32,  // a line of a strided read could not be placed
    RIVALLED = 64,    // a line that is left out rivals those that are returned
    DECAYING = 128,   // some line is a ring-down; its `steady` is -1
};

constexpr double RIVAL = 0.5;  // of the strongest amplitude, as in tones/_spectra.py

struct Summary {
    double count, findings, floor, explained;
    cplx offset;
    double rms, clipped;             // DC apart; and the share of the samples
    double patches, words, scratch;  // to be followed before there is an answer, and their memory
    double unweighed;                // 1 if `explained` is still to be worked out
};

struct ToneReport {
    Summary* summary;
    cplx* coefficient;
    double *frequency, *snr_db, *of_frequency, *of_amplitude, *of_phase, *width, *stored_at,
        *steady;
};

INLINE ToneReport tone_report_at(const double* reports, i64 number, i64 k) {
    const i64 header = sizeof(Summary) / sizeof(double);
    double* at = (double*)reports + number * (header + 10 * k);
    double* columns = at + header + 2 * k;
    return {(Summary*)at,    (cplx*)(at + header), columns,         columns + k,
            columns + 2 * k, columns + 3 * k,      columns + 4 * k, columns + 5 * k,
            columns + 6 * k, columns + 7 * k};
}

// `scale` turns a size into the record's own units.
INLINE void write_tone(const ToneReport& report, i64 place, const Measured& tone, double hertz,
                       double scale) {
    report.coefficient[place] = tone.coefficient * scale;
    report.frequency[place] = tone.bins * hertz;
    report.snr_db[place] = tone.snr_db;
    report.of_frequency[place] = tone.of_frequency * hertz;
    report.of_amplitude[place] = tone.of_amplitude * scale;
    report.of_phase[place] = tone.of_phase;
    report.width[place] = tone.width * hertz;
    report.stored_at[place] = (double)tone.stored_at;
    report.steady[place] = tone.decays ? -1 : tone.steady;
}

// The findings on lines beyond the k that were written, of which the strongest has this power.
INLINE i64 findings_beyond(const Measured* tones, const i64* order, i64 count, i64 k,
                           double left_out) {
    if (count > k) left_out = larger(left_out, power(tones[order[k]].coefficient));
    if (left_out == 0 || count < k) return 0;
    return MORE_LINES + (left_out > RIVAL * RIVAL * power(tones[order[0]].coefficient)) * RIVALLED;
}

// Sorts `order`, which has the places of `count` tones, strongest first, and writes the first `k`.
// Returns the power that they hold.
DEVICE double write_tones(const ToneReport& report, const Measured* tones, i64 count, i64 k,
                          i64* order, double hertz, double scale) {
    team_sort(order, count, [&](i64 a, i64 b) {
        const double first = power(tones[a].coefficient), second = power(tones[b].coefficient);
        return first != second ? first > second : tones[a].bins < tones[b].bins;
    });
    double held = 0;
    EACH(place, k) {
        write_tone(report, place, place < count ? tones[order[place]] : Measured{}, hertz, scale);
        held += place < count ? tones[order[place]].held : 0;
    }
    return team_sum(held);
}
