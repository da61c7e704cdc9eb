// Solving a batch. Bad values give their instance a status. Bad shapes, patterns and options throw
// std::invalid_argument, which names the argument, and leave a solver as it was.
#pragma once

#include <memory>
#include <stdexcept>

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// A device is absent, or one of its calls failed.
class DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The work needs more memory than there is. The message gives the figure.
class MemoryError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A solver was called while another call to it was running.
class BusyError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Checks the shapes and patterns of a batch, and returns its dimensions.
[[nodiscard]] Shape shape_of(const Batch& batch);

/// Plans and solves in one call, without copying the data.
[[nodiscard]] Result solve(const Batch& batch, const Options& options = {}, const Start& start = {});
Info solve(const Batch& batch, const Options& options, const Start& start, const ResultView& out);

/// A feasible point that costs at most `batch.level`, or the status that says why there is none.
[[nodiscard]] Result find_feasible(const Batch& batch, const Options& options = {}, const Start& start = {});
Info find_feasible(const Batch& batch, const Options& options, const Start& start, const ResultView& out);

/// Asks for a warm start from the solver's last answers; before the first solve it is a cold start.
struct Previous {};
inline constexpr Previous previous{};

/// Plans once, and solves many times. It copies host arrays, and reads device arrays in place at each solve.
class Solver {
 public:
  explicit Solver(const Batch& batch, const Options& options = {});
  Solver(Solver&& other) noexcept;
  Solver& operator=(Solver&& other) noexcept;
  /// A copy has the same data, options and previous answers. It reads the same device arrays.
  Solver(const Solver& other);
  Solver& operator=(const Solver& other);
  ~Solver();

  /// Replaces the arrays that `changes` gives. A matrix keeps its pattern. A change in the batch size, or in
  /// what is shared, costs a new plan.
  void update(const Batch& changes);
  /// A change of `method`, `device` or `kkt` costs a new plan.
  void set_options(const Options& options);

  [[nodiscard]] Result solve(const Start& start = {});
  [[nodiscard]] Result solve(Previous /*tag*/);
  /// These write into the caller's buffers, which `start` may view.
  Info solve(const Start& start, const ResultView& out);
  Info solve(Previous /*tag*/, const ResultView& out);

  /// The x, y, z, w and statuses that `solve(previous)` starts from, on the host. All are empty without any.
  [[nodiscard]] Result previous_answers() const;
  /// Makes those of `answers` the next such start.
  void set_previous_answers(Result answers);

  [[nodiscard]] Shape shape() const;
  [[nodiscard]] const Options& options() const;
  /// The solver's data, valid until the next update.
  [[nodiscard]] Batch batch() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace proxflock
