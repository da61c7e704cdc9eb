/* The C interface, against closed forms.
 *
 * Usage: c_test DEVICE [RUNTIME]. RUNTIME is a library with cudaMalloc, for the tests of device memory.
 */

/* A new member in a struct's padding would hold an old program's garbage. */
#pragma GCC diagnostic push
#pragma GCC diagnostic error "-Wpadded"
#include <proxflock/proxflock.h>
#pragma GCC diagnostic pop

#include <dlfcn.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == PROXFLOCK_OK)
#define REFUSED(call, words) \
  CHECK((call) == PROXFLOCK_ERROR_ARGUMENT && strstr(proxflock_last_error(), words))
#define NEAR(found, ...) CHECK(near(found, (double[]){__VA_ARGS__}, COUNT(((double[]){__VA_ARGS__}))))
#define VALUES(...) \
  .values = (const double[]) { __VA_ARGS__ }

static proxflock_options options;

static void check(int holds, const char* text, int line) {
  if (!holds) {
    fprintf(stderr, "line %d: %s\nthe last error: %s\n", line, text, proxflock_last_error());
    exit(1);
  }
}

static int near(const double* found, const double* expected, size_t count) {
  for (size_t k = 0; k < count; ++k) {
    if (!(fabs(found[k] - expected[k]) < 1e-6)) {
      fprintf(stderr, "entry %zu is %.9g, not %.9g\n", k, found[k], expected[k]);
      return 0;
    }
  }
  return 1;
}

static const double kIdentity[] = {1, 0, 0, 1}, kPull[] = {-5, -2}, kOnes[] = {1, 1}, kBudgets[] = {5, 9, -1};

/* The point nearest to (5, 2) with x >= 0 and x0 + x1 <= u: both fall by (7 - u) / 2. */
static const proxflock_array kProjection[] = {
    PROXFLOCK_ARRAY(.name = "P", .values = kIdentity, .axes = 2, .shape = {2, 2}),
    PROXFLOCK_ARRAY(.name = "q", .values = kPull, .axes = 1, .shape = {2}),
    PROXFLOCK_ARRAY(.name = "A", .values = kOnes, .axes = 2, .shape = {1, 2}),
    PROXFLOCK_ARRAY(.name = "u", .values = kBudgets, .axes = 2, .shape = {3, 1}),
    PROXFLOCK_ARRAY(.name = "lb", .values = &kIdentity[1]),
};

static proxflock_solver* projection(void) {
  proxflock_solver* solver = NULL;
  OK(proxflock_solver_create(kProjection, COUNT(kProjection), &options, &solver));
  return solver;
}

static void test_solves_updates_and_starts(void) {
  proxflock_solver* solver = projection();
  proxflock_shape shape = PROXFLOCK_INIT(proxflock_shape, .count = 0);
  OK(proxflock_solver_shape(solver, &shape));
  CHECK(shape.count == 3 && shape.variables == 2 && shape.rows == 1 && shape.cone_rows == 0);

  double x[6], y[3], z[6], objective[3], gap[3];
  proxflock_status status[3];
  int32_t steps[3];
  proxflock_info info = PROXFLOCK_INIT(proxflock_info, .solve_time = 0);
  const proxflock_result out =
      PROXFLOCK_INIT(proxflock_result, .count = 3, .x = x, .y = y, .z = z, .objective = objective,
                     .status = status, .iterations = steps, .duality_gap = gap, .info = &info);
  proxflock_options interior = options;
  interior.method = "interior";
  OK(proxflock_solver_set_options(solver, &interior));
  OK(proxflock_solver_solve(solver, NULL, &out));
  NEAR(x, 4, 1, 5, 2);
  NEAR(y, 1, 0);
  NEAR(objective, -13.5, -14.5);
  NEAR(gap, 0, 0);
  CHECK(status[0] == PROXFLOCK_SOLVED && status[2] == PROXFLOCK_INFEASIBLE && steps[0] > 0);
  CHECK(strcmp(proxflock_status_name(status[2]), "infeasible") == 0);
  CHECK(strcmp(info.device, options.device) == 0 && info.solve_time > 0);

  const proxflock_start starts[] = {
      PROXFLOCK_INIT(proxflock_start, .previous = 1),
      PROXFLOCK_INIT(proxflock_start, .x = x, .y = y, .z = z, .status = status),
  };
  for (size_t k = 0; k < COUNT(starts); ++k) {
    OK(proxflock_solver_solve(solver, &starts[k], &out));
    CHECK(status[0] == PROXFLOCK_SOLVED && steps[0] == 0);
  }

  const proxflock_array two = PROXFLOCK_ARRAY(.name = "u", VALUES(6, 2), .axes = 2, .shape = {2, 1});
  OK(proxflock_solver_update(solver, &two, 1));
  REFUSED(proxflock_solver_solve(solver, NULL, &out), "out.count: expected the solver's 2");
  OK(proxflock_solver_solve(solver, NULL,
                            &(proxflock_result)PROXFLOCK_INIT(proxflock_result, .count = 2, .x = x)));
  NEAR(x, 4.5, 1.5, 2, 0);
  proxflock_solver_destroy(solver);
}

/* The point of the unit disc nearest to (3, 4) + theta (1, -1). */
static void test_sparse_affine_and_conic_arrays(void) {
  const proxflock_csc lower =
      PROXFLOCK_INIT(proxflock_csc, .rows = 3, .columns = 2, .column_starts = (const int32_t[]){0, 1, 2},
                     .row_indices = (const int32_t[]){1, 2});
  const proxflock_array slope = PROXFLOCK_ARRAY(VALUES(-1, 1), .axes = 2, .shape = {2, 1});
  const proxflock_array arrays[] = {
      kProjection[0],
      PROXFLOCK_ARRAY(.name = "q", VALUES(-3, -4), .axes = 1, .shape = {2}, .slope = &slope),
      PROXFLOCK_ARRAY(.name = "theta", VALUES(0, 1), .axes = 2, .shape = {2, 1}),
      PROXFLOCK_ARRAY(.name = "G", .values = kOnes, .axes = 1, .shape = {2}, .pattern = &lower),
      PROXFLOCK_ARRAY(.name = "h", VALUES(1, 0, 0), .axes = 1, .shape = {3}),
      PROXFLOCK_ARRAY(.name = "cones", .sizes = (const int32_t[]){3}, .axes = 1, .shape = {1}),
  };
  proxflock_solver* solver = NULL;
  OK(proxflock_solver_create(arrays, COUNT(arrays), &options, &solver));
  double x[4], w[6];
  const proxflock_result out = PROXFLOCK_INIT(proxflock_result, .count = 2, .x = x, .w = w);
  OK(proxflock_solver_solve(solver, NULL, &out));
  NEAR(x, 0.6, 0.8, 0.8, 0.6);
  NEAR(w, -4, 2.4, 3.2);
  proxflock_solver_destroy(solver);
}

static void test_refusals_change_nothing(void) {
  const proxflock_csc no_starts = PROXFLOCK_INIT(proxflock_csc, .rows = 1, .columns = 2);
  const struct {
    proxflock_array array;
    const char* words;
  } bad[] = {
      {PROXFLOCK_ARRAY(.name = "b", .values = kOnes), "b: this call has no such array"},
      {PROXFLOCK_ARRAY(.values = kOnes), "arrays[0]: expected a name"},
      {{.name = "lb", .values = kOnes}, "struct_size"},
      {PROXFLOCK_ARRAY(.name = "lb"), "lb: expected `values`"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .shape = {2}), "longer than its 0 axes"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .axes = 5), "0 to 4 axes"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .axes = 1, .shape = {-2}), "no array has the shape"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .axes = 2, .shape = {INT64_MAX, 2}), "no array has"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kBudgets, .axes = 1, .shape = {3}), "lb: expected 2 entries"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .memory = 7), "PROXFLOCK_HOST"},
      {PROXFLOCK_ARRAY(.name = "lb", .values = kOnes, .staged = 1), "no stages"},
      {PROXFLOCK_ARRAY(.name = "P", .values = kOnes, .axes = 1, .shape = {2}), "P: expected 2 axes"},
      {PROXFLOCK_ARRAY(.name = "A", .values = kOnes, .axes = 1, .shape = {2}, .pattern = &no_starts),
       "column_starts"},
      {PROXFLOCK_ARRAY(.name = "cones", .values = kOnes, .axes = 1, .shape = {1}), "expected `sizes`"},
  };
  proxflock_solver* solver = projection();
  for (size_t k = 0; k < COUNT(bad); ++k) {
    REFUSED(proxflock_solver_update(solver, &bad[k].array, 1), bad[k].words);
  }
  const proxflock_array twice[] = {kProjection[1], kProjection[1]};
  REFUSED(proxflock_solver_update(solver, twice, 2), "q: it is given twice");
  REFUSED(proxflock_solver_update(NULL, twice, 1), "solver: got a null pointer");
  REFUSED(proxflock_solver_update(solver, NULL, 1), "null pointer");

  double x[6];
  proxflock_result out = PROXFLOCK_INIT(proxflock_result, .count = 3);
  REFUSED(proxflock_solver_solve(solver, NULL, NULL), "out: got a null pointer");
  REFUSED(proxflock_solver_solve(solver, NULL, &out), "at least one array");
  out.x = x;
  out.y = &x[3];
  REFUSED(proxflock_solver_solve(solver, NULL, &out), "out.x: expected memory of its own");
  out.y = NULL;
  OK(proxflock_solver_solve(solver, NULL, &out));
  NEAR(x, 4, 1, 5, 2);

  proxflock_solver* other = solver;
  proxflock_options wrong = options;
  wrong.method = "simplex";
  REFUSED(proxflock_solver_create(kProjection, 2, &wrong, &other), "method: expected one of");
  wrong = (proxflock_options)PROXFLOCK_INIT(proxflock_options, .eps_abs = 1e-6);
  REFUSED(proxflock_solver_create(kProjection, 2, &wrong, &other), "call proxflock_options_init");
  wrong = options;
  wrong.device = "cuda:99";
  CHECK(proxflock_solver_create(kProjection, 2, &wrong, &other) == PROXFLOCK_ERROR_DEVICE && other == NULL);
  proxflock_solver_destroy(other);
  proxflock_solver_destroy(solver);
}

static void test_structs_of_a_later_header(void) {
  struct {
    proxflock_options known;
    int64_t later;
  } longer = {.later = 5};
  OK(proxflock_options_init(&longer.known, sizeof longer));
  CHECK(longer.later == 0 && longer.known.eps_abs == 1e-8 && longer.known.struct_size == sizeof longer);
  struct {
    proxflock_array known;
    int64_t later;
  } arrays[2] = {{kProjection[0], 0}, {kProjection[1], 0}};
  arrays[0].known.struct_size = arrays[1].known.struct_size = sizeof arrays[0];
  proxflock_solver* solver = NULL;
  OK(proxflock_solver_create(&arrays[0].known, 2, &longer.known, &solver));
  double x[2];
  OK(proxflock_solver_solve(solver, NULL,
                            &(proxflock_result)PROXFLOCK_INIT(proxflock_result, .count = 1, .x = x)));
  NEAR(x, 5, 2);
  longer.later = 1;
  REFUSED(proxflock_solver_set_options(solver, &longer.known), "sets a member that release");
  proxflock_solver_destroy(solver);
}

static int intrude_and_cancel(void* context, int64_t finished, int64_t total) {
  CHECK(finished <= total);
  CHECK(proxflock_solver_update(*(proxflock_solver**)context, NULL, 0) == PROXFLOCK_ERROR_BUSY);
  return 1;
}

static void test_a_callback_cancels(void) {
  enum { kVariables = 100, kInstances = 100000 }; /* Many seconds of work, of which it does 50 ms. */
  static double P[kVariables * kVariables], q[kVariables], c[kInstances];
  static proxflock_status status[kInstances];
  for (int k = 0; k < kVariables * kVariables; ++k) {
    P[k] = k % (kVariables + 1) == 0 ? 2 : 1;
    q[k % kVariables] = sin(k);
  }
  const proxflock_array arrays[] = {
      PROXFLOCK_ARRAY(.name = "P", .values = P, .axes = 2, .shape = {kVariables, kVariables}),
      PROXFLOCK_ARRAY(.name = "q", .values = q, .axes = 1, .shape = {kVariables}),
      PROXFLOCK_ARRAY(.name = "c", .values = c, .axes = 1, .shape = {kInstances}),
      kProjection[4],
  };
  proxflock_solver* solver = NULL;
  proxflock_options watched = options;
  watched.method = "interior";
  watched.threads = 1;
  watched.keep_previous = 0;
  watched.progress = intrude_and_cancel;
  watched.context = &solver;
  OK(proxflock_solver_create(arrays, COUNT(arrays), &watched, &solver));
  const proxflock_result out = PROXFLOCK_INIT(proxflock_result, .count = kInstances, .status = status);
  CHECK(proxflock_solver_solve(solver, NULL, &out) == PROXFLOCK_ERROR_CANCELLED);
  OK(proxflock_solver_update(solver, NULL, 0));
  proxflock_solver_destroy(solver);
}

/* x[1] = x[0] + u, at the cost (x[1] - x_ref)^2 + 3 u^2 + (u - u_prev)^2: u = (x_ref - x[0] + u_prev) / 5. */
static proxflock_controller* integrator(void) {
  const proxflock_array model[] = {
      PROXFLOCK_ARRAY(.name = "A", VALUES(1), .axes = 2, .shape = {1, 1}),
      PROXFLOCK_ARRAY(.name = "B", VALUES(1), .axes = 2, .shape = {1, 1}),
      PROXFLOCK_ARRAY(.name = "Q", VALUES(1)),
      PROXFLOCK_ARRAY(.name = "R", VALUES(3)),
      PROXFLOCK_ARRAY(.name = "R_rate", VALUES(1)),
      PROXFLOCK_ARRAY(.name = "u_min", VALUES(-3), .axes = 2, .shape = {1, 1}, .staged = 1),
  };
  proxflock_controller* controller = NULL;
  REFUSED(proxflock_controller_create(model, 3, 1, &options, &controller), "R: ");
  OK(proxflock_controller_create(model, COUNT(model), 1, &options, &controller));
  return controller;
}

static void test_a_controller(void) {
  proxflock_controller* controller = integrator();
  proxflock_dimensions size = PROXFLOCK_INIT(proxflock_dimensions, .states = 0);
  OK(proxflock_controller_dimensions(controller, &size));
  CHECK(size.states == 1 && size.inputs == 1 && size.outputs == 0 && size.horizon == 1);
  CHECK(proxflock_controller_warning(controller, 0) == NULL);

  double u[2], states[4], cost[2];
  proxflock_status status[2];
  proxflock_info info = PROXFLOCK_INIT(proxflock_info, .solve_time = 0);
  proxflock_step out = PROXFLOCK_INIT(proxflock_step, .count = 2, .u = u, .states = states, .cost = cost,
                                      .status = status, .info = &info);
  const proxflock_array given[] = {
      PROXFLOCK_ARRAY(.name = "x0", VALUES(5, 20), .axes = 2, .shape = {2, 1}),
      PROXFLOCK_ARRAY(.name = "x_ref", VALUES(15)),
      PROXFLOCK_ARRAY(.name = "u_max", VALUES(1)),
  };
  OK(proxflock_controller_step(controller, given, 1, &out));
  NEAR(u, -1, -3);
  NEAR(states, 5, 4, 20, 17);
  NEAR(cost, 20, 325);
  CHECK(status[1] == PROXFLOCK_SOLVED && strcmp(info.device, options.device) == 0);

  OK(proxflock_controller_reset(controller, (const uint8_t[]){0, 1}, 2));
  OK(proxflock_controller_step(controller, given, 2, &out));
  NEAR(u, 1.8, -1);
  REFUSED(proxflock_controller_step(controller, given, 3, &out), "u_max: this call has no such array");

  const proxflock_array within_half[] = {
      PROXFLOCK_ARRAY(.name = "cones.sizes", .sizes = (const int32_t[]){2}, .axes = 1, .shape = {1}),
      PROXFLOCK_ARRAY(.name = "cones.D", VALUES(0, 1), .axes = 2, .shape = {2, 1}),
      PROXFLOCK_ARRAY(.name = "cones.h", VALUES(0.5, 0), .axes = 1, .shape = {2}),
  };
  OK(proxflock_controller_update(controller, within_half, COUNT(within_half)));
  OK(proxflock_controller_reset(controller, NULL, 0));
  OK(proxflock_controller_step(controller, given, 1, &out));
  NEAR(u, 0.5, -0.5);
  out.count = 1;
  REFUSED(proxflock_controller_step(controller, given, 1, &out), "out.u: expected 2 entries");
  proxflock_controller_destroy(controller);
}

static void test_device_memory(const char* runtime_path) {
  enum { kToDevice = 1, kToHost = 2 };
  void* runtime = dlopen(runtime_path, RTLD_NOW);
  CHECK(runtime != NULL);
  int (*allocate)(void**, size_t);
  int (*copy)(void*, const void*, size_t, int);
  *(void**)&allocate = dlsym(runtime, "cudaMalloc");
  *(void**)&copy = dlsym(runtime, "cudaMemcpy");
  void *in = NULL, *answers = NULL;
  double found[4];
  CHECK(allocate(&in, sizeof found) == 0 && allocate(&answers, sizeof found) == 0);
  CHECK(copy(in, (const double[]){5, 3}, 2 * sizeof(double), kToDevice) == 0);
  proxflock_array given =
      PROXFLOCK_ARRAY(.name = "u", .values = in, .axes = 2, .shape = {2, 1}, .memory = PROXFLOCK_DEVICE);

  for (options.wait = 0; options.wait < 2; ++options.wait) {
    proxflock_solver* solver = projection();
    given.name = "u";
    OK(proxflock_solver_update(solver, &given, 1));
    proxflock_result out =
        PROXFLOCK_INIT(proxflock_result, .count = 2, .x = answers, .memory = PROXFLOCK_DEVICE);
    OK(proxflock_solver_solve(solver, NULL, &out));
    CHECK(copy(found, answers, sizeof found, kToHost) == 0);
    NEAR(found, 4, 1, 3, 0);
    out.x = found;
    REFUSED(proxflock_solver_solve(solver, NULL, &out), "expected memory of a GPU");
    proxflock_solver_destroy(solver);

    proxflock_controller* controller = integrator();
    given.name = "x0";
    const proxflock_step step =
        PROXFLOCK_INIT(proxflock_step, .count = 2, .u = answers, .memory = PROXFLOCK_DEVICE);
    OK(proxflock_controller_step(controller, &given, 1, &step));
    CHECK(copy(found, answers, sizeof found, kToHost) == 0);
    NEAR(found, -1, -0.6);
    proxflock_controller_destroy(controller);
  }
}

int main(int count, char** words) {
  CHECK(count > 1 && *proxflock_last_error() == '\0' && strchr(proxflock_version(), '.'));
  OK(proxflock_options_init(&options, sizeof options));
  options.device = words[1];
  test_solves_updates_and_starts();
  test_sparse_affine_and_conic_arrays();
  test_refusals_change_nothing();
  test_structs_of_a_later_header();
  test_a_controller();
  if (strcmp(options.device, "cpu") == 0) {
    test_a_callback_cancels(); /* A block of the emulator would take too long. */
  }
  if (count > 2) {
    test_device_memory(words[2]);
  }
  return 0;
}
