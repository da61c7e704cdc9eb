#include "host/io/suggest.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "host/io/text.hpp"

namespace proxflock::io {
namespace {

/// Bounds the quadratic cost of a comparison.
constexpr std::size_t kComparedBytes = 128;

/// The fewest insertions, deletions, substitutions and swaps of neighbours that turn one into the other.
std::size_t edit_distance(std::string_view first, std::string_view second) {
  std::vector<std::size_t> row(second.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<std::size_t> above = row;
  std::vector<std::size_t> two_above = row;
  for (std::size_t i = 1; i <= first.size(); ++i) {
    two_above.swap(above);
    above.swap(row);
    row[0] = i;
    for (std::size_t j = 1; j <= second.size(); ++j) {
      row[j] =
          std::min({above[j] + 1, row[j - 1] + 1, above[j - 1] + (first[i - 1] == second[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && first[i - 1] == second[j - 2] && first[i - 2] == second[j - 1]) {
        row[j] = std::min(row[j], two_above[j - 2] + 1);
      }
    }
  }
  return row.back();
}

}  // namespace

std::string suggestion(std::string_view name, std::span<const std::string> known) {
  const std::string folded = lower_case(name.substr(0, kComparedBytes));
  std::vector<std::size_t> distances(known.size());
  std::ranges::transform(known, distances.begin(), [&](const std::string& candidate) {
    return edit_distance(folded, lower_case(candidate.substr(0, kComparedBytes)));
  });
  const auto nearest = std::ranges::min_element(distances);
  if (known.empty()) {
    return "";
  }
  const std::string& candidate = known[nearest - distances.begin()];
  const bool alike = 2 * *nearest <= std::max(folded.size(), candidate.size());
  return alike ? "; did you mean " + quote(candidate) + "?" : "";
}

}  // namespace proxflock::io
