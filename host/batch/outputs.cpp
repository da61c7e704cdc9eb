#include "host/batch/outputs.hpp"

#include <stdexcept>
#include <string>

#include "host/batch/arrays.hpp"

namespace proxflock {

Outputs::Outputs(const ResultView& out) {
  for_each_answer({}, [&](const char* name, Index /*length*/, auto buffer) { add(name, buffer); }, out);
}

void Outputs::add(std::string_view name, Range output) {
  if (output.first != output.end) {
    require_apart("out.", name, output);
    names_.at(count_) = name;
    ranges_.at(count_++) = output;
  }
}

void Outputs::require_apart(std::string_view prefix, std::string_view name, Range other) const {
  for (std::size_t k = 0; k < count_ && other.first != other.end; ++k) {
    if (ranges_[k].first < other.end && other.first < ranges_[k].end) {
      throw std::invalid_argument("out" + std::string(names_[k].empty() ? "" : ".") + std::string(names_[k]) +
                                  ": expected memory of its own, but it overlaps " + std::string(prefix) +
                                  std::string(name) + "; give one of the two a copy");
    }
  }
}

void Outputs::require_apart(std::string_view name, const Array& input) const {
  if (!input.given || input.constant) {
    return;
  }
  require_apart(name, std::span(input.data, input.length * (input.count == kShared ? 1 : input.count)));
  if (input.slope) {
    require_apart(name, input.slope->values);
  }
}

void Outputs::require_apart(const Batch& batch) const {
  for (const ArrayField& field : kArrays) {
    require_apart(field.name, field.in(batch));
  }
}

}  // namespace proxflock
