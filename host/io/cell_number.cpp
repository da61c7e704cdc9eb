#include "host/io/cell_number.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <utility>

#include "host/io/text.hpp"

namespace proxflock::io {
namespace {

constexpr std::array<std::pair<std::string_view, std::string_view>, 7> kPlainSpellings{
    {{"−", "-"}, {"–", "-"}, {"∞", "inf"}, {"\u00A0", " "}, {"\u202F", " "}, {"\u2009", " "}, {"’", "'"}}};

/// The cell in ASCII, with its sign in front.
std::string plain_spelling(std::string_view cell) {
  std::string text(cell.substr(cell.starts_with('\'') ? 1 : 0));  // A spreadsheet's mark for text.
  for (const auto& [fancy, plain] : kPlainSpellings) {
    text = replaced(std::move(text), fancy, plain);
  }
  if (text.starts_with('(') && text.ends_with(')')) {
    return '-' + text.substr(1, text.size() - 2);
  }
  return text.ends_with('-') ? '-' + text.substr(0, text.size() - 1) : text;
}

std::optional<double> read_with(std::string text, char decimal, char grouping) {
  const std::size_t first = text.starts_with('-') || text.starts_with('+') ? 1 : 0;
  const std::size_t lead_end = std::min(text.find_first_not_of("0123456789", first), text.size());
  const char mark = lead_end < text.size() ? text[lead_end] : '\0';
  if ((mark == grouping || mark == ' ' || mark == '\'') && lead_end > first && lead_end <= first + 3 &&
      text[first] != '0') {
    std::string digits = text.substr(0, lead_end);
    std::size_t at = lead_end;
    for (; at < text.size() && text[at] == mark; at += 4) {
      if (std::min(text.find_first_not_of("0123456789", at + 1), text.size()) != at + 4) {
        return std::nullopt;
      }
      digits += text.substr(at + 1, 3);
    }
    if (at < text.size() && text[at] != decimal) {
      return std::nullopt;
    }
    text = digits + text.substr(at);
  }
  if (text.find(grouping) != std::string::npos) {
    return std::nullopt;
  }
  std::ranges::replace(text, decimal, '.');
  return parse_number(text);
}

}  // namespace

Readings read_cell(std::string_view cell) {
  std::string text = plain_spelling(cell);
  const bool percent = text.ends_with('%');
  text = trim(std::string_view(text).substr(0, text.size() - (percent ? 1 : 0)));
  Readings readings{read_with(text, '.', ','), read_with(text, ',', '.'),
                    std::ranges::count(text, '.') + std::ranges::count(text, ',') > 1};
  for (std::optional<double>* value : {&readings.point, &readings.comma}) {
    if (percent && *value) {
      **value /= 100;
    }
  }
  return readings;
}

bool is_number(std::string_view cell) {
  const Readings readings = read_cell(cell);
  return readings.point || readings.comma;
}

}  // namespace proxflock::io
