#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "proxflock/status.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// The dimensions of a batch.
struct Shape {
  Index count = 1;  ///< Instances.
  Index variables = 0;
  Index rows = 0;
  bool batched = false;  ///< Some array varies by instance. Otherwise `count` is 1.
  Index cone_rows = 0;   ///< Those of G.

  friend bool operator==(const Shape&, const Shape&) = default;
};

/// One iteration of the traced instance.
struct TraceEntry {
  int iteration = 0;
  Method method = Method::automatic;
  double primal_residual = 0;
  double dual_residual = 0;
  double duality_gap = 0;
  double step = 0;   ///< The step length that led here.
  double level = 0;  ///< PVM's level; the objective under the other methods.
};

/// How a solve ran.
struct Info {
  std::string device{};
  std::string device_reason{};  ///< Why `device = "auto"` chose as it did.
  std::string kkt{};
  std::string instruction_set{};
  double setup_time = 0;     ///< Seconds spent on the plan in use.
  double solve_time = 0;     ///< Seconds.
  double transfer_time = 0;  ///< On a GPU, the seconds spent in copies.
  double kernel_time = 0;    ///< On a GPU, the seconds spent in kernels.
  std::vector<TraceEntry> trace{};
};

/// The caller's buffers for a solve. All are required, and hold their instances one after another.
struct ResultView {
  std::span<double> x{};
  std::span<double> y{};
  std::span<double> z{};
  std::span<double> objective{};
  std::span<Status> status{};
  std::span<std::int32_t> iterations{};
  std::span<Method> method{};
  std::span<double> primal_residual{};
  std::span<double> dual_residual{};
  std::span<double> duality_gap{};
  Memory memory = Memory::host;
  std::span<double> w{};  ///< Empty without cones.
};

/// Answers that own their memory. The multipliers satisfy Px + q + A'y + z + G'w = 0, and -w lies in the
/// cones.
struct Result {
  Shape shape{};
  std::vector<double> x, y, z, objective;
  std::vector<Status> status;
  std::vector<std::int32_t> iterations;
  std::vector<Method> method;
  std::vector<double> primal_residual, dual_residual, duality_gap;
  Info info{};
  std::vector<double> w;

  Result() = default;
  explicit Result(const Shape& shape);

  [[nodiscard]] bool ok(Index instance) const;
  [[nodiscard]] bool all_ok() const;
  [[nodiscard]] std::span<const double> x_of(Index instance) const;
  [[nodiscard]] std::span<const double> y_of(Index instance) const;
  [[nodiscard]] std::span<const double> z_of(Index instance) const;
  [[nodiscard]] std::span<const double> w_of(Index instance) const;
  /// The direction in which an unbounded instance's cost falls. Throws for any other status.
  [[nodiscard]] std::span<const double> ray(Index instance) const;

  [[nodiscard]] ResultView view();
  /// These answers as a warm start.
  [[nodiscard]] Start start() const;
};

}  // namespace proxflock
