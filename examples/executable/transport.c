/* A stand-alone simulator: the paper's convection-diffusion on the unit square, zero at the walls.
 *
 *     cc -O2 -o transport transport.c -lm
 *     ./transport SETTINGS INPUT.csv OUTPUT.csv
 *
 * SETTINGS holds: nx ny duration velocity_x velocity_y diffusivity. It uses central differences
 * on a grid four times as fine as that of the files, and Heun's method in time.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { FINER = 4 };
static int nx, ny, mx, my;
static double duration, vx, vy, nu, hx, hy;

static void fail(const char *message, const char *path) {
    fprintf(stderr, "%s %s\n", message, path);
    exit(1);
}

static void euler(const double *u, double *next, double dt) {
    /* Enough diffusion for a cell Peclet number of 2 keeps it from oscillating. */
    double kx = fmax(nu, fabs(vx) * hx / 2) / (hx * hx), ky = fmax(nu, fabs(vy) * hy / 2) / (hy * hy);
    double ax = vx / (2 * hx), ay = vy / (2 * hy);
    for (int j = 1; j < my - 1; j++)
        for (int i = 1; i < mx - 1; i++) {
            const double *p = u + j * mx + i;
            double x = i * hx - 0.8, y = j * hy - 0.5;
            double rate = 1.25 - (x * x + y * y) - ax * (p[1] - p[-1]) - ay * (p[mx] - p[-mx])
                          + kx * (p[1] - 2 * p[0] + p[-1]) + ky * (p[mx] - 2 * p[0] + p[-mx]);
            next[j * mx + i] = p[0] + dt * rate;
        }
}

int main(int argc, char **argv) {
    if (argc != 4) fail("usage:", "transport SETTINGS INPUT.csv OUTPUT.csv");
    FILE *file = fopen(argv[1], "r");
    if (!file || fscanf(file, "%d %d %lf %lf %lf %lf", &nx, &ny, &duration, &vx, &vy, &nu) != 6)
        fail("cannot read", argv[1]);
    fclose(file);
    mx = (nx - 1) * FINER + 1, my = (ny - 1) * FINER + 1;
    hx = 1.0 / (mx - 1), hy = 1.0 / (my - 1);
    double *coarse = calloc(nx * ny, sizeof(double)), *u = calloc(3 * mx * my, sizeof(double));
    if (!coarse || !u) fail("no memory for", argv[2]);
    double *a = u + mx * my, *b = a + mx * my;

    if (!(file = fopen(argv[2], "r"))) fail("cannot open", argv[2]);
    for (int k = 0; k < nx * ny; k++)
        if (fscanf(file, " %lf ,", coarse + k) != 1) fail("too few values in", argv[2]);
    fclose(file);
    for (int j = 1; j < my - 1; j++)
        for (int i = 1; i < mx - 1; i++) {
            const double *c = coarse + j / FINER * nx + i / FINER;
            double s = (double)(i % FINER) / FINER, t = (double)(j % FINER) / FINER;
            u[j * mx + i] = (1 - t) * ((1 - s) * c[0] + s * c[1]) + t * ((1 - s) * c[nx] + s * c[nx + 1]);
        }

    double fastest = 2 * nu * (1 / (hx * hx) + 1 / (hy * hy)) + fabs(vx) / hx + fabs(vy) / hy;
    int steps = 1 + (int)(duration * fastest);
    for (int step = 0; step < steps; step++) {
        euler(u, a, duration / steps);
        euler(a, b, duration / steps);
        for (int k = 0; k < mx * my; k++) u[k] = (u[k] + b[k]) / 2;
    }

    if (!(file = fopen(argv[3], "w"))) fail("cannot write", argv[3]);
    for (int j = 0; j < ny; j++)
        for (int i = 0; i < nx; i++)
            fprintf(file, "%.17g%c", u[j * FINER * mx + i * FINER], i < nx - 1 ? ',' : '\n');
    return fclose(file) != 0;
}
