// A linear controller's model and memory, behind the public controllers.
#pragma once

#include <atomic>
#include <memory>
#include <string_view>
#include <vector>

#include "host/mpc/arguments.hpp"
#include "host/mpc/loop.hpp"

namespace proxflock::mpc {

class Engine {
 public:
  /// `now` is the form in use, or `automatic` to choose it.
  Engine(Revision model, Form wanted, Form now = Form::automatic);

  /// Where it throws, nothing has changed.
  void replace(Revision next);

  /// See `read_situation`.
  [[nodiscard]] Situation read(const Data& x0, const Changes& changes, std::vector<OnGpu> others = {}) const {
    return read_situation(system(), signals_, options_, x0, changes, std::move(others));
  }
  /// Readies the loop to solve. Another number of scenarios than the last gets a new loop, and another device
  /// one that takes over the memory.
  Loop& enter(const Situation& situation);
  /// Lets a step's signals hold from now on.
  void keep(const Situation& situation) { signals_ = situation.signals; }
  /// The loop, at the present model, or null before the first step. Its parameters may not be set.
  [[nodiscard]] Loop* loop();
  /// Makes a loop with this memory.
  void recall(const Memories& memories);

  /// That of the present system.
  [[nodiscard]] std::shared_ptr<const Formulation> formulate(const Parameters& parameters) const;

  [[nodiscard]] const System& system() const { return formulation_->system; }
  [[nodiscard]] const QpLayout& layout() const { return formulation_->layout; }
  [[nodiscard]] const Signals& signals() const { return signals_; }
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] std::span<const std::string> warnings() const { return warnings_; }
  [[nodiscard]] Form wanted_form() const { return wanted_; }
  [[nodiscard]] std::atomic<bool>& busy() { return busy_; }

 private:
  [[nodiscard]] std::shared_ptr<const Formulation> formulate(const System& system, Form form,
                                                             const Parameters& parameters,
                                                             const Options& options) const;
  void set(std::string_view name, const Slot& slot, const Data& data) const;

  Signals signals_;
  Options options_;
  Form wanted_;
  std::vector<std::string> warnings_;  ///< Apart from the system, which a step may replace.
  std::unique_ptr<Loop> loop_;
  std::shared_ptr<const Formulation> formulation_;
  std::atomic<bool> busy_ = false;
};

}  // namespace proxflock::mpc
