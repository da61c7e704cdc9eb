// A controller as named arrays on the host. Pickles hold these, so their names and meanings must stay.
#pragma once

#include <memory>
#include <string>

#include "host/mpc/engine.hpp"

namespace proxflock::mpc {

/// The model's arrays under their own names, with "dimensions", "precision" and the entries in use.
[[nodiscard]] StoredArrays save_model(System system, const Signals& signals);
[[nodiscard]] Revision restore_model(const StoredArrays& saved, const Options& options);

/// Those, with "forms" and the loop's memory.
[[nodiscard]] StoredArrays save_engine(Engine& engine);
[[nodiscard]] std::unique_ptr<Engine> restore_engine(const StoredArrays& saved, const Options& options);

[[nodiscard]] StoredData flat(std::vector<double> values);
/// A saved number as a count. It throws unless that is from 0 to `most`.
[[nodiscard]] Index saved_count(const char* name, double value,
                                Index most = std::numeric_limits<std::int32_t>::max());
/// The values of a saved array. It throws where that is absent, or has another size than a given one.
[[nodiscard]] const std::vector<double>& saved_values(const StoredArrays& saved, const std::string& name,
                                                      Index size = -1);

}  // namespace proxflock::mpc
