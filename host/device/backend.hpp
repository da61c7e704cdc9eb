// The seam between the solver and a device.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "host/batch/arrays.hpp"
#include "host/plan/graph.hpp"
#include "host/plan/plan.hpp"
#include "host/plan/stages.hpp"
#include "host/support/cache.hpp"

namespace proxflock {

/// An affine array's slope by rows: `slot` holds nothing.
struct SlopeRows {
  OwnedLists rows;
  std::vector<double> values;

  bool operator==(const SlopeRows&) const = default;
};

/// A checked batch, with what the host derives from its values.
struct Data {
  Batch batch;
  Shape shape;
  bool upper_p = true;
  Traits traits;
  std::array<SlopeRows, kArrayCount> slopes;
  /// By array: it changes with each update of that array, so that a back end redoes only what it must.
  std::array<std::uint64_t, kArrayCount> versions{};
};

/// What a backward pass has beside a solve's request, whose start is then the solution.
struct Backward {
  const Seed& seed;
  kernels::AdjointJob job;  ///< It holds the caller's own pointers, so a `summed` gradient is the sum.
};

/// One solve, or one backward pass. Everything in it has been checked.
struct Request {
  const Data& data;
  const Options& options;
  Start start;
  const ResultView& out;       ///< For a backward pass it is empty, and says where the gradients lie.
  bool from_previous = false;  ///< Start from the kept answers, where there are any, and not from `start`.
  bool keep = false;           ///< Keep these answers.
  bool capped = false;         ///< This is `find_feasible`.
  std::span<kernels::TraceRow> trace{};  ///< Zeroed; empty where none is wanted.
  const Backward* backward = nullptr;
  /// Where not null it gets the stages, and each instance gets its stage's number in place of its method.
  std::vector<kernels::Stage>* stages = nullptr;

  /// The start's x, y, z and w, and then the seed's.
  [[nodiscard]] std::array<const Array*, kVectorCount> vectors() const;
  [[nodiscard]] bool reaches_a_device() const;
};

/// One of the batch's arrays that lie on a device, or null.
[[nodiscard]] const void* device_data(const Batch& batch);

/// What a back end is made for. The plans of all but `reuse` may come from the cache, and go there.
enum class Use : std::uint8_t { one_solve, reuse, one_backward_pass };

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
  virtual Info run(const Request& request) = 0;
  /// The kept x, y, z, w and statuses, of a batch of this shape. All are empty where none are kept.
  [[nodiscard]] virtual Result kept(const Shape& /*shape*/) { return {}; }
  /// What it holds itself, and not through another.
  [[nodiscard]] virtual Footprint footprint() const { return {}; }
  /// Whether a CUDA graph has captured a run, and so points into its memory.
  [[nodiscard]] virtual bool is_in_a_graph() const { return false; }
};

[[nodiscard]] Stages stages_of(const Request& request, const Plan& plan, bool warm);

[[nodiscard]] kernels::Source source_of(const Array& array, double absent = 0);
/// The request as the kernels see it, with the caller's own pointers. `reduction` is left null.
[[nodiscard]] kernels::Job make_job(const Request& request);

}  // namespace proxflock
