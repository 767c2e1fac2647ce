// Gives each tone of each frame its track, and unwraps its phase. Each frame depends on the last,
// so this runs on the host for either back end.
#pragma once

#include <vector>

namespace tracks {

// As `Middle` in gpu_kernels/tones/middles.cu. Frequencies are in bins and times in frames, so a
// frequency times a time is a number of turns. An unused place has no amplitude.
struct Point {
    double bins, amplitude, phase, sweep, width;
};

constexpr double REACH = 1.5;        // bins; lines that are nearer can seldom be told apart
constexpr double HELD_FRAMES = 8;    // after a longer absence, a track's slope tells nothing
constexpr double LEVEL_BINS = 0.25;  // what a doubled amplitude, or an absence, adds to a distance
constexpr double MEMORY = 0.5;       // the weight of the past in a track's slope and its scatter

struct Track {
    Point last;
    double seen, phase;     // when it had that point, and its unwrapped phase there
    double bins, anchored;  // its last frequency that no other tone can have disturbed, and when
    double slope, scatter;  // and how far from its course it usually comes
    i64 steps, points;      // that have steered it since it was last lost, and that it has had

    double course(double now) const { return bins + slope * (now - anchored); }
};

struct Pair {
    double distance;
    i64 track, place;
    bool operator<(const Pair& other) const {
        return std::tie(distance, track, place) <
               std::tie(other.distance, other.track, other.place);
    }
};

inline bool is_held(const Track& track, double now, double step) {
    return now - track.seen <= HELD_FRAMES * larger(step, 1.0);
}

// In bins, or negative if the point cannot belong to the track. A tone may go on as it has, or stay
// where it was, or move as its sweep within the frames says. The last two count as less likely the
// further they lie from the first. A young track may be a scrap of an older one, and yields to it.
inline double distance(const Track& track, const Point& point, double now, double step) {
    const double gone = now - track.seen, rest = fabs(point.bins - track.last.bins);
    double reach = REACH + point.width + track.last.width, miss = rest, cost = rest + REACH;
    if (is_held(track, now, step)) {
        const double course = track.course(now), moved = fabs(course - track.last.bins);
        const double swept = track.last.bins + 0.5 * (track.last.sweep + point.sweep) * gone;
        const double astray = fabs(point.bins - course), unswept = fabs(point.bins - swept);
        miss = smaller(astray, smaller(rest, unswept));
        cost = smaller(astray, smaller(rest + moved / 2, unswept + fabs(swept - course) / 2));
        reach += 0.5 * (larger(step - 1, 0.0) + moved) + 3 * track.scatter;
    }
    if (miss > reach) return -1;
    const double ratio = point.amplitude / track.last.amplitude;
    const double unlike = smaller(LEVEL_BINS * (larger(ratio, 1 / ratio) - 1), 2 * REACH);
    const double youth = REACH / (double)(1 + track.points);
    return cost + unlike + youth + LEVEL_BINS * (gone > 1.5 * step);
}

// A point that may be two tones in one does not steer the track.
inline void extend(Track& track, const Point& point, double now, double step, bool is_shared) {
    const double gone = now - track.seen;
    const double expected = track.phase + TWO_PI * 0.5 * (track.last.bins + point.bins) * gone;
    track.phase = point.phase + TWO_PI * std::nearbyint((expected - point.phase) / TWO_PI);
    if (!is_held(track, now, step)) {
        track = {point, now, track.phase, point.bins, now, point.sweep, 0, 0, track.points};
    } else if (!is_shared && now > track.anchored) {
        // Frames that overlap are not independent, and count for less.
        const double since = now - track.anchored, fresh = (1 - MEMORY) * smaller(since, 1.0);
        const double miss = point.bins - track.course(now);
        track.slope += larger(fresh, 1.0 / (double)++track.steps) * miss / since;
        track.scatter += fresh * (fabs(miss) - track.scatter);
        track.bins = point.bins, track.anchored = now;
    }
    track.last = point, track.seen = now, ++track.points;
}

// Writes each point's track, or -1, to `owners`, and unwraps its phase in place. Beyond `most`
// tracks, a new tone takes the one that has been empty longest. `energies` has a sum for each
// track, and after those the number of tones that took another's. `most` is at least `k`.
inline void link(i64 frames, i64, Point* points, const double* times, i64 k, i64 most, int* owners,
                 double* energies) {
    std::vector<Track> all;
    std::vector<Pair> pairs;
    std::vector<i64> taken(most, -1), missed;
    for (i64 frame = 0; frame < frames; ++frame, points += k, owners += k) {
        const double now = times[frame], step = frame ? now - times[frame - 1] : 1;
        const i64 known = (i64)all.size();
        pairs.clear(), missed.clear();
        for (i64 place = 0; place < k; ++place) {
            owners[place] = -1;
            for (i64 track = 0; track < known && points[place].amplitude > 0; ++track)
                if (const double far = distance(all[track], points[place], now, step); far >= 0)
                    pairs.push_back({far, track, place});
        }
        std::sort(pairs.begin(), pairs.end());
        for (const Pair& pair : pairs)
            if (owners[pair.place] < 0 && taken[pair.track] != frame)
                owners[pair.place] = (int)pair.track, taken[pair.track] = frame;
        for (const Pair& pair : pairs) {
            const Track& track = all[pair.track];
            if (taken[pair.track] != frame && is_held(track, now, step) && track.steps)
                missed.push_back(pair.place);
        }
        for (i64 place = 0; place < k; ++place) {
            Point& point = points[place];
            if (!(point.amplitude > 0)) continue;
            if (owners[place] >= 0) {
                const bool is_shared = std::count(missed.begin(), missed.end(), place);
                extend(all[owners[place]], point, now, step, is_shared);
            } else {
                i64 free = -1;
                if ((i64)all.size() < most) {
                    free = (i64)all.size();
                    all.emplace_back();
                } else {
                    for (i64 track = 0; track < most; ++track)
                        if (taken[track] != frame && (free < 0 || all[track].seen < all[free].seen))
                            free = track;
                    ++energies[most];
                }
                all[free] = {point, now, point.phase, point.bins, now, point.sweep, 0, 0, 1};
                owners[place] = (int)free, taken[free] = frame;
            }
            point.phase = all[owners[place]].phase;
            energies[owners[place]] += point.amplitude * point.amplitude;
        }
    }
}

}  // namespace tracks
