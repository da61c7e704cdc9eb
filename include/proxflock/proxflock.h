/* The C interface: C99, in the shared library libproxflock_c. docs/c.md is its manual.
 *
 * Every struct begins with its own size, and later releases only add members at its end. A program that was
 * built against an older header therefore runs with a newer library. Zero every member that you do not set,
 * as the initialisers below do. The library keeps no pointer to a struct, or to values on the host.
 */
#ifndef PROXFLOCK_PROXFLOCK_H
#define PROXFLOCK_PROXFLOCK_H

/* NOLINTBEGIN(modernize-use-using) */
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/** An initialiser of any struct here, from designated members. Options have `proxflock_options_init`. */
#define PROXFLOCK_INIT(type, ...) {.struct_size = sizeof(type), __VA_ARGS__}
#define PROXFLOCK_ARRAY(...) PROXFLOCK_INIT(proxflock_array, __VA_ARGS__)

/** What a call returns. A bad value is no error: it gives its instance a status. */
typedef int32_t proxflock_error;
enum {
  PROXFLOCK_OK = 0,
  PROXFLOCK_ERROR_ARGUMENT = 1,  /**< A bad name, shape, pattern or option. Nothing has changed. */
  PROXFLOCK_ERROR_MEMORY = 2,    /**< The work needs more memory than there is. */
  PROXFLOCK_ERROR_DEVICE = 3,    /**< The device is absent, or one of its calls failed. */
  PROXFLOCK_ERROR_BUSY = 4,      /**< The solver or controller is in another call. */
  PROXFLOCK_ERROR_CANCELLED = 5, /**< The progress callback asked for it. */
  PROXFLOCK_ERROR_INTERNAL = 6
};

/** What a solve says of an instance. Zero is no status. */
typedef int8_t proxflock_status;
enum {
  PROXFLOCK_SOLVED = 1,
  PROXFLOCK_INFEASIBLE = 2, /**< y, z and w are a certificate; x is NaN. */
  PROXFLOCK_UNBOUNDED = 3,  /**< x is feasible, and z holds the ray. */
  PROXFLOCK_RELAXED = 4,    /**< Infeasible; x is the optimum among the points of least violation. */
  PROXFLOCK_ITERATION_LIMIT = 5,
  PROXFLOCK_TIME_LIMIT = 6,
  PROXFLOCK_NUMERICAL_ERROR = 7,
  PROXFLOCK_NONCONVEX = 8,
  PROXFLOCK_INVALID_DATA = 9
};

/** Where values lie. */
typedef int32_t proxflock_memory;
enum { PROXFLOCK_HOST = 0, PROXFLOCK_DEVICE = 1 };

/** The text of this thread's last error, or "". It lasts until the thread's next error. */
const char* proxflock_last_error(void);
/** The library's release, as in "0.1.0". */
const char* proxflock_version(void);
/** Lower case, as in "iteration_limit". */
const char* proxflock_status_name(proxflock_status status);

/** Compressed columns, on the host. Duplicates are summed, and rows need not be sorted. */
typedef struct proxflock_csc {
  size_t struct_size;
  int64_t rows;
  int64_t columns;
  const int32_t* column_starts; /**< columns + 1 offsets. */
  const int32_t* row_indices;   /**< column_starts[columns] of them. */
} proxflock_csc;

/** A named, row-major array. With one more leading axis than it needs, it varies by instance or scenario. */
typedef struct proxflock_array {
  size_t struct_size;
  const char* name; /**< As in the other interfaces: "P", "lb", "u_max". */
  const double* values;
  int64_t axes; /**< Zero is one number, which fills a vector. */
  int64_t shape[4];
  proxflock_memory memory; /**< A solver reads values on a device in place, at each solve. */
  int32_t staged;          /**< A controller's array has an axis of stages, after that of the scenarios. */
  /** Makes a solver's matrix sparse. The values are then (entries) or (batch, entries). */
  const proxflock_csc* pattern;
  /** Makes a solver's array `values + slope * theta[i]` in instance i: a matrix (entries, parameters). */
  const struct proxflock_array* slope;
  /** In place of values, for the cones' sizes: "cones" in a solver, and "cones.sizes" in a controller. */
  const int32_t* sizes;
  double precision; /**< FLT_EPSILON for values that were once floats. */
} proxflock_array;

/** A null name is the default. A null pointer in place of the whole gives all the defaults. */
typedef struct proxflock_options {
  size_t struct_size;
  const char* device;        /**< "cpu", "cuda", "cuda:1" or "auto"; by default where the arrays are. */
  const char* method;        /**< "auto", "interior", "newton" or "pvm". */
  const char* kkt;           /**< "auto", "sparse", "dense" or "shared". */
  const char* on_infeasible; /**< "certify" or "relax". A controller always relaxes. */
  const char* form;          /**< Of a controller's QPs: "auto", "sparse" or "condensed". */
  double eps_abs;
  double eps_rel;
  double time_limit; /**< Seconds. */
  int64_t firm_rows;
  int64_t firm_cones;
  int32_t max_iterations;
  int32_t threads; /**< Zero means all that are allowed. */
  int32_t keep_previous;
  int32_t polish;
  int32_t widen_tolerances;
  int32_t wait; /**< If zero, a call whose answers go to a device returns once its work is queued. */
  void* stream; /**< A cudaStream_t. */
  /** Called on the caller's thread about every 50 ms of a solve. Any result but zero cancels it. */
  int (*progress)(void* context, int64_t finished, int64_t total);
  void* context;
} proxflock_options;

/** Fills in the defaults. `size` is `sizeof *options`. */
proxflock_error proxflock_options_init(proxflock_options* options, size_t size);

/** How a solve ran. Times are in seconds. */
typedef struct proxflock_info {
  size_t struct_size;
  char device[32]; /**< "cpu" or "cuda:0". */
  char kkt[32];
  double setup_time;
  double solve_time;
  double transfer_time;
  double kernel_time;
} proxflock_info;

/* ---- A solver: minimise 1/2 x'Px + q'x + c with l <= Ax <= u, lb <= x <= ub, and Gx + h in cones. ---- */

typedef struct proxflock_solver proxflock_solver;

typedef struct proxflock_shape {
  size_t struct_size;
  int64_t count; /**< Instances; 1 where no array varies. */
  int64_t variables;
  int64_t rows;
  int64_t cone_rows;
} proxflock_shape;

/** A warm start: the solver's last answers, or else arrays like a result's, which may be that result's. */
typedef struct proxflock_start {
  size_t struct_size;
  int32_t previous;
  proxflock_memory memory;
  const double* x;
  const double* y; /**< This and the rest may be null. */
  const double* z;
  const double* w;
  const proxflock_status* status; /**< An instance that had no solution starts cold. */
} proxflock_start;

/** The caller's room for the answers. An array that is null is not wanted. */
typedef struct proxflock_result {
  size_t struct_size;
  int64_t count;     /**< The instances that there is room for, which must be the solver's. */
  double* x;         /**< (count, variables) */
  double* y;         /**< (count, rows) */
  double* z;         /**< (count, variables) */
  double* w;         /**< (count, cone_rows) */
  double* objective; /**< (count), as are the next five. */
  proxflock_status* status;
  int32_t* iterations;
  double* primal_residual;
  double* dual_residual;
  double* duality_gap;
  proxflock_info* info;    /**< On the host. */
  proxflock_memory memory; /**< Of all the arrays. */
  int32_t reserved;
} proxflock_result;

/** Plans for `count` arrays, of which only "q" is required. After an error `*solver` is null. */
proxflock_error proxflock_solver_create(const proxflock_array* arrays, size_t count,
                                        const proxflock_options* options, proxflock_solver** solver);
/** Replaces these arrays. A matrix keeps its pattern. */
proxflock_error proxflock_solver_update(proxflock_solver* solver, const proxflock_array* arrays,
                                        size_t count);
proxflock_error proxflock_solver_set_options(proxflock_solver* solver, const proxflock_options* options);
proxflock_error proxflock_solver_shape(proxflock_solver* solver, proxflock_shape* shape);
/** A null `start` is a cold start. */
proxflock_error proxflock_solver_solve(proxflock_solver* solver, const proxflock_start* start,
                                       const proxflock_result* out);
/** It may be null, and must be in no other call. */
void proxflock_solver_destroy(proxflock_solver* solver);

/* ---- A controller: linear MPC for a batch of scenarios. ---- */

typedef struct proxflock_controller proxflock_controller;

typedef struct proxflock_dimensions {
  size_t struct_size;
  int64_t states;
  int64_t inputs;
  int64_t outputs;
  int64_t horizon;
} proxflock_dimensions;

/** The caller's room for a step. An array that is null is not wanted. */
typedef struct proxflock_step {
  size_t struct_size;
  int64_t count;  /**< The scenarios that there is room for, which must be the step's. */
  double* u;      /**< (count, inputs): the first input. */
  double* inputs; /**< (count, horizon, inputs): the whole plan. */
  double* states; /**< (count, horizon + 1, states): its prediction, from x0. */
  double* cost;   /**< (count), as are the next two. */
  proxflock_status* status;
  int32_t* iterations;
  proxflock_info* info;    /**< On the host. */
  proxflock_memory memory; /**< Of all the arrays. */
  int32_t reserved;
} proxflock_step;

/** Copies a model of `count` arrays, with at least "A", "B", "Q" and "R". After an error it gives null. */
proxflock_error proxflock_controller_create(const proxflock_array* arrays, size_t count, int64_t horizon,
                                            const proxflock_options* options,
                                            proxflock_controller** controller);
/** Replaces these arrays of the model, and keeps the warm starts and last inputs. */
proxflock_error proxflock_controller_update(proxflock_controller* controller, const proxflock_array* arrays,
                                            size_t count);
proxflock_error proxflock_controller_dimensions(proxflock_controller* controller,
                                                proxflock_dimensions* dimensions);
/** Solves from the array "x0", warm from the last step. The others may be "u_prev", which holds for this
 * step, and "c", "x_ref", "u_ref", "x_cost" and "u_cost", which hold until they are given again. */
proxflock_error proxflock_controller_step(proxflock_controller* controller, const proxflock_array* arrays,
                                          size_t count, const proxflock_step* out);
/** Forgets the scenarios whose entry of `mask` is not zero, or with a null mask all of them. */
proxflock_error proxflock_controller_reset(proxflock_controller* controller, const uint8_t* mask,
                                           size_t count);
/** What was doubtful in the model or its last update: one text for each index from zero, and then null.
 * They last until the next update. */
const char* proxflock_controller_warning(const proxflock_controller* controller, size_t index);
/** It may be null, and must be in no other call. */
void proxflock_controller_destroy(proxflock_controller* controller);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-use-using) */

#endif
