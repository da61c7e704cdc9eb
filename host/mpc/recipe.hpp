#pragma once

#include <cstdint>
#include <vector>

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// How an array of the QP follows from a system: each entry is a sum of multiples of the system's entries. It
/// serves every system that is like the one that it was written for.
class Recipe {
 public:
  struct Term {
    Index entry;
    double factor;
    const Field* field = nullptr;  ///< Of the system; without one the term is its factor.
    Index place = 0;               ///< Among one scenario's values.
  };

  /// It makes nothing.
  Recipe() = default;
  /// An entry without a term is zero.
  Recipe(const System& system, Index size, const std::vector<Term>& terms);

  [[nodiscard]] Index size() const { return size_; }
  /// Its terms, in the fields of this system. There are none where it makes nothing.
  [[nodiscard]] std::vector<Term> terms(const System& system) const;
  [[nodiscard]] bool makes_the_same(const System& system, const System& other) const;
  /// What varies by scenario is made on the device, and what is shared on the host.
  [[nodiscard]] Field make(const System& system, Device& device) const;

 private:
  Index size_ = 0;
  Index depth_ = 0;
  std::vector<std::size_t> sources_;  ///< In System::fields. A term counts these from 1, after a constant.
  std::vector<batch::Assemble::Term> terms_;
};

}  // namespace proxflock::mpc
