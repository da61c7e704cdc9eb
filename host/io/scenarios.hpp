// Replacing entries of a model: in every instance, or by scenario from a table.
#pragma once

#include <string>
#include <string_view>

#include "host/io/model.hpp"
#include "host/io/table.hpp"

namespace proxflock::io {

/// Makes a batch of `model`, with an instance for each row of the table that `bytes` holds. Only the arrays
/// that the table names come to vary.
void apply_scenarios(Model& model, std::string_view bytes, std::string_view file, Decimal decimal,
                     const WarningHandler& warn);

/// Sets the vector `array` in every instance, from "0.5" (all entries), "1,2,3" (each entry) or "X1=2,X7=3"
/// (those named). Messages start with `option`.
void set_array(Model& model, std::string_view array, std::string_view values, std::string_view option);

}  // namespace proxflock::io
