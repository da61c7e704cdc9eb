// A call's list of named arrays, as the views of the C++ API.
#pragma once

#include <string_view>
#include <vector>

#include "proxflock/mpc.hpp"
#include "proxflock/proxflock.h"

namespace proxflock::c {

/// Each array is taken by its name, and `require_all_taken` refuses the rest.
class NamedArrays {
 public:
  NamedArrays(const proxflock_array* arrays, std::size_t count);

  /// All of a solver's arrays.
  [[nodiscard]] Batch batch();
  /// One of a controller's. It may view this list, and is omitted where the list lacks it.
  [[nodiscard]] mpc::Data data(std::string_view name);

  void require_all_taken() const;

 private:
  struct Entry {
    proxflock_array array;
    bool taken = false;
  };

  /// Null where the list lacks it.
  const proxflock_array* take(std::string_view name);

  std::vector<Entry> entries_;
  std::vector<std::string_view> known_;  ///< The names that were asked for. They are literals.
  std::vector<double> cone_sizes_;
};

}  // namespace proxflock::c
