// The seam between the solver and a device.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "host/batch/arrays.hpp"
#include "host/plan/graph.hpp"
#include "host/plan/plan.hpp"
#include "host/support/cache.hpp"
#include "kernels/core/job.hpp"

namespace proxflock {

/// An affine array's slope by rows: `slot` holds nothing.
struct SlopeRows {
  OwnedLists rows;
  std::vector<double> values;
};

/// A checked batch, with what the host derives from its values.
struct Data {
  Batch batch;
  Shape shape;
  bool upper_p = true;
  std::vector<int> roles;
  std::array<SlopeRows, kArrayCount> slopes;
  /// By array: it changes with each update of that array, so that a back end redoes only what it must.
  std::array<std::uint64_t, kArrayCount> versions{};
};

/// One solve. Everything in it has been checked.
struct Request {
  const Data& data;
  const Options& options;
  const Start& start;
  const ResultView& out;
  bool from_previous = false;  ///< Start from the kept answers, where there are any, and not from `start`.
  bool keep = false;           ///< Keep these answers.
  bool capped = false;         ///< This is `find_feasible`.
  std::span<kernels::TraceRow> trace{};  ///< Zeroed; empty where none is wanted.
};

/// A plan, and the memory to run it on one device. It serves batches with the patterns, the size and the
/// shared arrays of the one that it was made for.
class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  Backend(Backend&&) = delete;
  Backend& operator=(Backend&&) = delete;
  virtual ~Backend() = default;

  /// Fills all of the Info but `setup_time` and `solve_time`.
  virtual Info solve(const Request& request) = 0;
  /// What it holds itself, and not through another.
  [[nodiscard]] virtual Footprint footprint() const { return {}; }
};

/// Chooses the device, and plans for it. One that is not `reused` solves once: its plan may come from the
/// cache, and goes there.
[[nodiscard]] std::unique_ptr<Backend> make_backend(const Data& data, const Options& options, bool reused);

/// The request as the kernels see it, with the caller's own pointers. `reduction` is left null.
[[nodiscard]] kernels::Job make_job(const Request& request);

}  // namespace proxflock
