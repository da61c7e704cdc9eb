#include "proxflock/solver.hpp"

#include <atomic>
#include <string>

#include "host/c/arrays.hpp"
#include "host/c/room.hpp"
#include "host/c/structs.hpp"
#include "host/support/exclusive.hpp"

using namespace proxflock;
using namespace proxflock::c;

struct proxflock_solver {
  Solver solver;
  Room room{};
  std::atomic<bool> busy = false;
};

namespace {

template <class Work>
proxflock_error with(proxflock_solver* handle, Work work) noexcept {
  return guarded([&] {
    const Exclusive call(required("solver", handle).busy);
    work(handle->solver);
  });
}

Start start_of(const proxflock_start& given, const Shape& shape) {
  const Memory memory = memory_of("start", given.memory);
  if ((given.previous != 0) == (given.x != nullptr)) {
    refuse("start", "expected either `previous` or x; a null pointer in place of it is a cold start");
  }
  const auto view = [&](const double* values, Index length) {
    return Array{
        .data = values, .length = length, .count = shape.count, .memory = memory, .given = values != nullptr};
  };
  return {.x = view(given.x, shape.variables),
          .y = view(given.y, shape.rows),
          .z = view(given.z, shape.variables),
          .status = std::span(reinterpret_cast<const Status*>(given.status),
                              given.status == nullptr ? 0 : shape.count),
          .w = view(given.w, shape.cone_rows)};
}

ResultView view_of(const proxflock_result& out, const Solver& solver, Room& room) {
  const Shape shape = solver.shape();
  if (out.count != shape.count) {
    refuse("out.count", "expected the solver's " + std::to_string(shape.count) + " instances, got " +
                            std::to_string(out.count));
  }
  const Memory memory = memory_of("out", out.memory);
  if (shape.count == 0) {
    return {};
  }
  room.begin(memory,
             {out.x, out.z, out.objective, out.status, out.iterations, out.primal_residual, out.dual_residual,
              out.duality_gap, out.y, out.w},
             solver.options());
  return room.fill({.x = unsized(out.x),
                    .y = unsized(out.y),
                    .z = unsized(out.z),
                    .objective = unsized(out.objective),
                    .status = unsized(reinterpret_cast<Status*>(out.status)),
                    .iterations = unsized(out.iterations),
                    .primal_residual = unsized(out.primal_residual),
                    .dual_residual = unsized(out.dual_residual),
                    .duality_gap = unsized(out.duality_gap),
                    .w = unsized(out.w)},
                   shape);
}

}  // namespace

proxflock_error proxflock_solver_create(const proxflock_array* arrays, size_t count,
                                        const proxflock_options* options, proxflock_solver** solver) {
  return guarded([&] {
    required("solver", solver) = nullptr;
    *solver =
        new proxflock_solver{Solver(NamedArrays(arrays, count).batch(), options_of(read_options(options)))};
  });
}

proxflock_error proxflock_solver_update(proxflock_solver* solver, const proxflock_array* arrays,
                                        size_t count) {
  return with(solver, [&](Solver& own) { own.update(NamedArrays(arrays, count).batch()); });
}

proxflock_error proxflock_solver_set_options(proxflock_solver* solver, const proxflock_options* options) {
  return with(solver, [&](Solver& own) { own.set_options(options_of(read_options(options))); });
}

proxflock_error proxflock_solver_shape(proxflock_solver* solver, proxflock_shape* shape) {
  return with(solver, [&](const Solver& own) {
    const Shape size = own.shape();
    write_struct(
        {.count = size.count, .variables = size.variables, .rows = size.rows, .cone_rows = size.cone_rows},
        shape, size_of("shape", shape));
  });
}

proxflock_error proxflock_solver_solve(proxflock_solver* solver, const proxflock_start* start,
                                       const proxflock_result* out) {
  return with(solver, [&](Solver& own) {
    const proxflock_start given = start == nullptr ? proxflock_start{} : read_struct("start", start);
    const Start from = start == nullptr ? Start{} : start_of(given, own.shape());
    const proxflock_result result = read_struct("out", out);
    const ResultView view = view_of(result, own, solver->room);
    report(result.info,
           [&] { return given.previous != 0 ? own.solve(previous, view) : own.solve(from, view); });
  });
}

void proxflock_solver_destroy(proxflock_solver* solver) { delete solver; }
