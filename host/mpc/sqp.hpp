// A nonlinear controller's model and memory, and its iterations. kernels/batch/sqp.hpp has the method.
#pragma once

#include <memory>
#include <optional>

#include "host/mpc/engine.hpp"
#include "host/mpc/evaluation.hpp"

namespace proxflock::mpc {

class Sqp {
 public:
  /// The system has no A and no B.
  Sqp(Dynamics dynamics, Revision model, const Nonlinear& settings);
  Sqp(Dynamics dynamics, const StoredArrays& saved, const Options& options);
  Sqp(const Sqp&) = delete;
  Sqp(Sqp&&) = delete;
  Sqp& operator=(const Sqp&) = delete;
  Sqp& operator=(Sqp&&) = delete;
  ~Sqp();

  void update(const Model& changes) { take(revise(system_, signals_, options_, changes)); }
  /// With a view, the step goes there, and only its info is returned.
  NonlinearStep step(const Data& x0, const Changes& changes, const Guess& guess,
                     const NonlinearStepView* out);
  /// Forgets all scenarios, or those whose mask is not zero.
  void forget();
  void forget(std::span<const std::uint8_t> mask);
  [[nodiscard]] StoredArrays save() const;

  /// The scenarios that it remembers.
  [[nodiscard]] std::optional<Index> count() const;
  [[nodiscard]] const Dynamics& dynamics() const { return dynamics_; }
  [[nodiscard]] const System& system() const { return system_; }
  [[nodiscard]] const Signals& signals() const { return signals_; }
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const Nonlinear& settings() const { return settings_; }
  [[nodiscard]] Shape shape(Index scenarios) const {
    return {scenarios, size_.variables, size_.rows, true, size_.cone_rows};
  }

 private:
  struct Work;
  class Iterations;

  void take(Revision next);
  void ready(const Situation& situation);

  Dynamics dynamics_;
  System system_;
  Signals signals_;
  Options options_;
  Nonlinear settings_;
  Shape size_;
  std::unique_ptr<Work> work_;  ///< From the first step on.
};

}  // namespace proxflock::mpc
