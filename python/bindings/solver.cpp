// Options, one-off solves and the Solver. Each solve writes into arrays that Python allocated, and returns
// (info, faults).
#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <bit>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "host/batch/faults.hpp"
#include "host/solve/stages.hpp"
#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"
#include "python/bindings/saved.hpp"

namespace proxflock::python {
namespace {

using namespace nb::literals;

/// Lets Python handle signals during a solve, and tells `callback` of the progress unless it is None.
void set_progress(Options& options, nb::object callback) {
  // The library copies and destroys options without the GIL.
  const std::shared_ptr<nb::object> held(new nb::object(std::move(callback)), [](const nb::object* object) {
    if (Py_IsInitialized() != 0) {
      with_gil([&] { delete object; });
    }
  });
  options.progress = [held](Index finished, Index total) {
    with_gil([&] {
      answer_signals();
      if (!held->is_none()) {
        call(*held, finished, total);
      }
    });
  };
}

nb::object sizes_of(const Batch& batch) {
  return to_numpy(std::vector(batch.cones.begin(), batch.cones.end()));
}

/// One instance's (entries, rows, columns) of A, and l, u, lb and ub; then those of G, and h and the cones.
/// It is None where there is no such instance.
nb::object constraints_of(const Batch& batch, const Shape& shape, Index instance) {
  if (instance < 0 || instance >= shape.count) {
    return nb::none();
  }
  nb::list parts;
  for (const std::string_view name : {"A", "l", "u", "lb", "ub", "G", "h"}) {
    const ArrayField& field = kArrays.at(array_index(name));
    parts.append(to_numpy(values_of(field, batch, shape, instance)));
    if (field.matrix != nullptr) {
      std::vector<Index> rows;
      std::vector<Index> columns;
      for_entries(field.pattern(batch, shape), [&](int row, int column, int /*k*/) {
        rows.push_back(row);
        columns.push_back(column);
      });
      parts.append(to_numpy(std::move(rows)));
      parts.append(to_numpy(std::move(columns)));
    }
  }
  parts.append(sizes_of(batch));
  return nb::tuple(parts);
}

template <Info (*Solve)(const Batch&, const Options&, const Start&, const ResultView&), bool kCapped>
nb::tuple solve_once(const HeldBatch& held, const Options& given, nb::handle warm_start,
                     const nb::tuple& out) {
  Arguments arguments(given.stream);
  const Options options = on_device_of(held.arguments.device_arrays(), given);
  const Start start = arguments.start(warm_start);
  const ResultView view = arguments.result(out, shape_of(held.batch));
  const Info info = without_gil([&] { return Solve(held.batch, options, start, view); });
  return report_of(info, held.batch, view, kCapped);
}

/// A solver, and the device arrays that it reads in place.
class HeldSolver {
 public:
  HeldSolver(const HeldBatch& held, const Options& given)
      : device_arrays_(held.arguments.device_arrays()),
        solver_(without_gil([&] { return Solver(held.batch, on_device_of(device_arrays_, given)); })),
        shape_(solver_.shape()) {}

  [[nodiscard]] nb::object shape() const { return to_python(shape_); }

  /// The names of the arrays that lie on a device.
  [[nodiscard]] nb::list on_device() const {
    nb::list names;
    for (const auto& [name, array] : device_arrays_) {
      names.append(name.c_str());
    }
    return names;
  }

  void update(const nb::dict& arrays) {
    const Turn turn(busy_);
    const HeldBatch changes(arrays, solver_.options().stream);
    apply(changes.batch, changes.arguments.device_arrays(), arrays);
  }

  void set_options(const Options& options) {
    const Turn turn(busy_);
    without_gil([&] { solver_.set_options(on_device_of(device_arrays_, options)); });
  }

  nb::object constraints(Index instance) const {
    return busy_ ? nb::none() : constraints_of(solver_.batch(), shape_, instance);
  }

  /// (the arrays by name, on the host; the previous x, y, z, statuses and w). See `saved_array`.
  nb::tuple save(const nb::dict& live) {
    const Turn turn(busy_);
    if (!live.empty()) {
      refresh(live);
    }
    nb::dict arrays;
    const Batch batch = solver_.batch();
    for (const ArrayField& field : kArrays) {
      if (const Array& array = field.in(batch); array.given) {
        arrays[nb::cast(field.name)] = saved_array(
            array, field.matrix != nullptr ? &(batch.*field.matrix).pattern : nullptr, solver_.options());
      }
    }
    if (!batch.cones.empty()) {
      arrays["cones"] = sizes_of(batch);
    }
    Result kept = without_gil([&] { return solver_.previous_answers(); });
    return nb::make_tuple(arrays, nb::make_tuple(to_numpy(std::move(kept.x)), to_numpy(std::move(kept.y)),
                                                 to_numpy(std::move(kept.z)), to_codes(kept.status),
                                                 to_numpy(std::move(kept.w))));
  }

  void set_previous(nb::handle answers) {
    Arguments arguments;
    const Start start = arguments.start(answers, "previous");
    Result kept;
    for (const auto& [to, from] :
         {std::pair{&kept.x, &start.x}, {&kept.y, &start.y}, {&kept.z, &start.z}, {&kept.w, &start.w}}) {
      to->assign(from->data, from->data + from->length);
    }
    kept.status.assign(start.status.begin(), start.status.end());
    solver_.set_previous_answers(std::move(kept));
  }

  /// `warm_start` is None, "previous" or (x, y, z, status). `live` has the arrays that lie on a device.
  nb::tuple solve(nb::handle warm_start, const nb::tuple& out, const nb::dict& live) {
    const Turn turn(busy_);
    if (!live.empty()) {
      refresh(live);
    }
    Arguments arguments(solver_.options().stream);
    const bool resume = nb::isinstance<nb::str>(warm_start);
    const Start start = resume ? Start{} : arguments.start(warm_start);
    const ResultView view = arguments.result(out, shape_);
    const Info info =
        without_gil([&] { return resume ? solver_.solve(previous, view) : solver_.solve(start, view); });
    return report_of(info, solver_.batch(), view);
  }

 private:
  void apply(const Batch& changes, const Arguments::DeviceArrays& held, const nb::dict& arrays) {
    without_gil([&] { solver_.update(changes); });
    shape_ = solver_.shape();
    if (!device_arrays_.empty()) {
      std::erase_if(device_arrays_, [&](const auto& entry) { return arrays.contains(entry.first.c_str()); });
    }
    device_arrays_.insert(held.begin(), held.end());
  }

  /// Asks for the device arrays again, which orders their producers' work before the solve's. Those that had
  /// to be converted come back as new copies.
  void refresh(const nb::dict& live) {
    HeldBatch fresh(live, solver_.options().stream);
    const Batch now = solver_.batch();
    bool moved = false;
    for (const auto& [name, held] : fresh.arguments.device_arrays()) {
      const ArrayField& field = kArrays.at(array_index(name));
      Array& array = field.in(fresh.batch);
      array.given = array.data != field.in(now).data;
      moved = moved || array.given;
    }
    if (moved) {
      apply(fresh.batch, fresh.arguments.device_arrays(), live);
    }
  }

  /// Spans a whole call, which goes on reading the solver's data after the library's own guard has ended.
  class Turn {
   public:
    explicit Turn(bool& busy) : busy_(&busy) {
      if (std::exchange(busy, true)) {
        throw BusyError("this Solver is busy with another call; give each thread a Solver of its own");
      }
    }
    Turn(const Turn&) = delete;
    Turn(Turn&&) = delete;
    Turn& operator=(const Turn&) = delete;
    Turn& operator=(Turn&&) = delete;
    ~Turn() { *busy_ = false; }

   private:
    bool* busy_;
  };

  Arguments::DeviceArrays device_arrays_;
  Solver solver_;
  Shape shape_;
  bool busy_ = false;  ///< Guarded by the GIL.
};

template <auto Member, auto Parse>
void bind_choice(nb::class_<Options>& type, const char* name) {
  type.def_prop_rw(
      name, [](const Options& options) { return to_string(options.*Member); },
      [](Options& options, std::string_view choice) { options.*Member = Parse(choice); });
}

void bind_options(nb::module_& module) {
  nb::class_<Options> type(module, "Options");
  type.def(
          "__init__",
          [](Options* options, nb::object progress) {
            set_progress(*new (options) Options(), std::move(progress));
          },
          "progress"_a = nb::none())
      .def_rw("device", &Options::device)
      .def_rw("eps_abs", &Options::eps_abs)
      .def_rw("eps_rel", &Options::eps_rel)
      .def_rw("widen_tolerances", &Options::widen_tolerances)
      .def_rw("max_iterations", &Options::max_iterations)
      .def_rw("time_limit", &Options::time_limit)
      .def_rw("threads", &Options::threads)
      .def_rw("firm_rows", &Options::firm_rows)
      .def_rw("firm_cones", &Options::firm_cones)
      .def_rw("keep_previous", &Options::keep_previous)
      .def_rw("wait", &Options::wait)
      .def_rw("polish", &Options::polish)
      .def_rw("trace", &Options::trace)
      .def_prop_rw(
          "stream", [](const Options& options) { return std::bit_cast<std::uintptr_t>(options.stream); },
          [](Options& options, std::uintptr_t stream) { options.stream = std::bit_cast<void*>(stream); });
  bind_choice<&Options::method, parse_method>(type, "method");
  bind_choice<&Options::kkt, parse_kkt>(type, "kkt");
  bind_choice<&Options::on_infeasible, parse_on_infeasible>(type, "on_infeasible");
}

}  // namespace

void bind_solver(nb::module_& module) {
  bind_options(module);
  nb::class_<HeldBatch>(module, "Batch")
      .def(
          "__init__",
          [](HeldBatch* held, const nb::dict& arrays, std::uintptr_t stream) {
            new (held) HeldBatch(arrays, std::bit_cast<void*>(stream));
          },
          "arrays"_a, "stream"_a = 0)
      .def("shape", [](const HeldBatch& held) { return to_python(shape_of(held.batch)); })
      .def("constraints", [](const HeldBatch& held, Index instance) {
        return constraints_of(held.batch, shape_of(held.batch), instance);
      });
  module.def("solve", &solve_once<solve, false>, "batch"_a, "options"_a, "start"_a.none(), "out"_a);
  module.def("find_feasible", &solve_once<find_feasible, true>, "batch"_a, "options"_a, "start"_a.none(),
             "out"_a);
  module.def(
      "finishing_stages",
      [](const HeldBatch& held, const Options& options, nb::handle start, bool reused) {
        Arguments arguments;
        return finishing_stages(held.batch, options, arguments.start(start), reused);
      },
      "batch"_a, "options"_a, "start"_a.none(), "reused"_a);
  nb::class_<HeldSolver>(module, "Solver")
      .def(nb::init<const HeldBatch&, const Options&>())
      .def("shape", &HeldSolver::shape)
      .def("constraints", &HeldSolver::constraints)
      .def("save", &HeldSolver::save)
      .def("set_previous", &HeldSolver::set_previous)
      .def("on_device", &HeldSolver::on_device)
      .def("update", &HeldSolver::update)
      .def("set_options", &HeldSolver::set_options)
      .def("solve", &HeldSolver::solve, "start"_a.none(), "out"_a, "live"_a);
}

}  // namespace proxflock::python
