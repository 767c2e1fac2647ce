// The sums behind the fit of lines that lie between bins; tones/_line_fit.py solves for the
// steps. The fit is small, and runs on the host for both back ends.
//
// Each work item is one row of `width` consecutive bins, whose numbers are in `indices`.
#pragma once

#include <vector>

namespace line_fit {

// A window of cosines, as the taps that its bins are convolved with.
struct Window {
    const double* taps;
    i64 side, length;
};

// The bins that a unit tone gives, and their derivatives by the distance from it.
struct Shape {
    std::vector<double> cotangents;
    std::vector<cplx> value, slope;

    explicit Shape(i64 width) : value(width), slope(width) {}

    // `distance` is that of the first bin.
    void set(const Window& window, double distance) {
        const i64 width = (i64)value.size(), side = window.side;
        const double length = (double)window.length, whole = nearest(distance);
        const double part = fabs(distance - whole) < 1e-10 ? 1e-10 : distance - whole;
        cotangents.resize(width + 2 * side);
        double* cot = cotangents.data();
        VECTOR
        for (int i = 0; i < (int)(width + 2 * side); ++i) {
            const double bin = whole + i - (double)side;
            const cplx turn = cis((bin - length * nearest(bin / length) + part) / (2 * length));
            cot[i] = turn.re / turn.im;
        }
        const cplx turn = cis(part / 2);
        double scale = ((i64)whole & 1 ? -1 : 1) / length;
        for (i64 j = 0; j < width; ++j, scale = -scale) {
            cplx total = {0, side ? 0. : 1.};
            double steep = 0;
            for (i64 t = 0; t <= 2 * side; ++t)
                total.re += window.taps[t] * cot[j + t],
                    steep += window.taps[t] * (1 + cot[j + t] * cot[j + t]);
            value[j] = total * (turn.im * scale);
            slope[j] = (total * turn.re - cplx{turn.im * steep / length, 0}) * (TWO_PI / 2 * scale);
        }
    }
};

// `reach` is how far from each line its leakage still counts. In a real record each line has a
// mirror image.
struct Lines {
    const double *at, *reach;
    const cplx* size;
    i64 count, real;
};

// Takes the lines out of a row, and calls `visit(line, sign, shape)` for each that reaches it.
template <class Visit>
void subtract(const Window& window, const Lines& lines, i64 first, i64 width, cplx* row,
              Visit visit) {
    const double length = (double)window.length, middle = (double)(first + width / 2);
    Shape shape(width);
    for (int sign = 1; sign >= (lines.real ? -1 : 1); sign -= 2) {
        for (i64 line = 0; line < lines.count; ++line) {
            const double at = sign * lines.at[line], gap = middle - at;
            if (!(fabs(gap - length * nearest(gap / length)) < lines.reach[line])) continue;
            shape.set(window, (double)first - at);
            const cplx size = {lines.size[line].re, sign * lines.size[line].im};
            for (i64 j = 0; j < width; ++j) row[j] = row[j] - shape.value[j] * size;
            visit(line, sign, shape);
        }
    }
}

inline void subtract_lines(i64 row, const double* taps, i64 side, i64 length, const double* at,
                           const double* reach, const cplx* size, i64 count, i64 real,
                           const i64* indices, i64 width, cplx* bins) {
    subtract({taps, side, length}, {at, reach, size, count, real}, indices[row * width], width,
             bins + row * width, [](i64, int, const Shape&) {});
}

// Three equations for each of the `solved` lines in `group`, in its real part, its imaginary part
// and its frequency, with a row of bins around it.
//   seats     for every line, its place in the group or -1
//   turns     for every line, the phase of its size, or 0 if its frequency is to stay
//   matrix    zeros, 3 * solved square
//   left      receives the mean power of each row's residual
inline void line_equations(i64 row, const double* taps, i64 side, i64 length, const double* at,
                           const double* reach, const cplx* size, i64 count, i64 real,
                           const i64* indices, i64 width, cplx* bins, const i64* group, i64 solved,
                           const i64* seats, const cplx* turns, double* matrix, double* wanted,
                           double* left) {
    const i64 first = indices[row * width];
    const double one = 1, start = (double)first - at[group[row]], radius = (double)(width / 2);
    const cplx turn = turns[group[row]];
    bins += row * width, matrix += 9 * row * solved;

    Shape probe(width);
    probe.set({&one, 0, length}, start);
    for (i64 j = 0; side && j < width;
         ++j) {  // fade out, so that a neighbour cut in half adds little
        const double inside = (radius + 0.5 - fabs(start + (double)j)) / (radius - 2);
        const double fade = cis(larger(0., smaller(inside, 1.)) / 4).im;
        probe.value[j].re *= fade * fade, probe.slope[j].re *= fade * fade;
    }
    // Adds what the equations see of `values` times `factor` to three numbers, `stride` apart.
    const auto project = [&](const cplx* values, cplx factor, double* sums, i64 stride) {
        cplx level = {0, 0}, tilt = {0, 0};
        for (i64 j = 0; j < width; ++j)
            level = level + values[j] * probe.value[j].re,
            tilt = tilt + values[j] * probe.slope[j].re;
        level = level * factor;
        sums[0] += level.re, sums[stride] += level.im,
            sums[2 * stride] -= (tilt * factor * conjugate(turn)).re;
    };
    subtract({taps, side, length}, {at, reach, size, count, real}, first, width, bins,
             [&](i64 line, int sign, const Shape& shape) {
                 if (seats[line] < 0) return;
                 double* block = matrix + 3 * seats[line];
                 project(shape.value.data(), {1, 0}, block, 3 * solved);
                 project(shape.value.data(), {0, (double)sign}, block + 1, 3 * solved);
                 project(shape.slope.data(), {-sign * turns[line].re, -turns[line].im}, block + 2,
                         3 * solved);
             });
    for (i64 i = 0; i < 3; ++i)
        matrix[i * 3 * solved + 3 * row + i] += 1e-9;  // a fixed frequency has no equation
    project(bins, {1, 0}, wanted + 3 * row, 1);
    for (i64 j = 0; j < width; ++j) left[row] += power(bins[j]) / (double)width;
}

}  // namespace line_fit
