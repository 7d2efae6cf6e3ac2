/* Runs an export on recorded samples.
 *
 * A run is: the number of rows and of signals, each signal's place in windobs_inputs, all as
 * int64_t; and then the rows as doubles, each with its time in front.
 *
 *     driver RUNS         starts anew for each run, and writes every estimate to standard output
 *     driver RUN timed    for each line on standard input, prints the mean step and the worst
 */
#define _POSIX_C_SOURCE 199309L

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "windobs.h"

static windobs_state state;
static windobs_inputs in;
static int64_t rows, signals, places[sizeof in / sizeof(double)];
static double *samples;
static windobs_estimate *estimates;

static bool read_run(FILE *file)
{
    if (fread(&rows, 8, 1, file) != 1 || fread(&signals, 8, 1, file) != 1) {
        return false;
    }
    size_t count = (size_t)(rows * (signals + 1));
    samples = realloc(samples, count * sizeof *samples);
    estimates = realloc(estimates, (size_t)rows * sizeof *estimates);
    return samples && estimates && fread(places, 8, (size_t)signals, file) == (size_t)signals
           && fread(samples, sizeof *samples, count, file) == count;
}

static void start(void)
{
    windobs_init(&state);
    windobs_clear_inputs(&in);
}

static inline void feed(int64_t k, windobs_estimate *out)
{
    const double *row = samples + k * (signals + 1);
    for (int64_t i = 0; i < signals; i++) {
        memcpy((char *)&in + places[i] * 8, &row[i + 1], sizeof(double));
    }
    windobs_feed(&state, row[0], &in, out);
}

static void replay(void)
{
    start();
    for (int64_t k = 0; k < rows; k++) {
        feed(k, &estimates[k]);
    }
}

static double now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Each step counts with its shortest time in all rounds so far, which leaves out the system's
 * interruptions. Reading the clock once is part of it.
 */
static double worst_step(double *shortest)
{
    double worst = 0.0;
    start();
    for (int64_t k = 0; k < rows; k++) {
        double began = now(CLOCK_MONOTONIC);
        feed(k, estimates);
        double taken = now(CLOCK_MONOTONIC) - began;
        shortest[k] = shortest[k] > 0.0 ? fmin(shortest[k], taken) : taken;
        worst = fmax(worst, shortest[k]);
    }
    return worst;
}

int main(int count, char **words)
{
    FILE *file = count > 1 ? fopen(words[1], "rb") : NULL;
    while (file && count == 2 && read_run(file)) {
        replay();
        fwrite(estimates, sizeof *estimates, (size_t)rows, stdout);
    }
    if (file && count == 3 && read_run(file)) {
        double *shortest = calloc((size_t)rows, sizeof *shortest);
        while (shortest && getchar() == '\n') {
            double began = now(CLOCK_PROCESS_CPUTIME_ID);
            replay();
            double mean = (now(CLOCK_PROCESS_CPUTIME_ID) - began) / (double)rows;
            printf("%g %g\n", mean, worst_step(shortest));
            fflush(stdout);
        }
        free(shortest);
    }
    return !file || fclose(file) != 0;
}
