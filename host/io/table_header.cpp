#include "host/io/table_header.hpp"

#include <algorithm>
#include <optional>
#include <ranges>
#include <span>
#include <utility>

#include "host/io/cell_number.hpp"

namespace proxflock::io {
namespace {

/// The records above the header: far more than any title takes.
constexpr Index kMaxTitleRows = 100;
/// The first wins a tie: a comma or a space may be part of a number.
constexpr std::string_view kDelimiters = ";\t|, ";
constexpr std::size_t kSpace = kDelimiters.find(' ');
/// For one column: no number holds it.
constexpr char kNoDelimiter = kDelimiters.front();

using Cells = std::span<const std::string>;
using Sample = std::vector<Records>;

bool has_number(const Records& row) { return std::ranges::any_of(row.cells(), is_number); }
bool has_label(const Records& row) { return std::ranges::any_of(row.cells(), is_label); }
Index width(const Records& row) { return std::ssize(row.cells()); }
Header header_at(const Records& row) { return {row.cells(), row.line(), row}; }

/// The titles, the header and at least one row.
Sample sample_of(std::string_view text, char delimiter) {
  Sample sample;
  for (Records row(text, delimiter); std::ssize(sample) < kMaxTitleRows + 2 && row.next();) {
    sample.push_back(row);
  }
  return sample;
}

/// Of two rows that name equally many columns, the later is a repeated header.
std::optional<Header> header_by_names(std::string_view text, const TableOptions& options) {
  std::optional<Header> best;
  Index most = 0;
  // A title's words could pass for names between spaces.
  for (const char delimiter : kDelimiters.substr(0, kSpace)) {
    Records row(text, delimiter);
    for (Index above = 0; above <= kMaxTitleRows && row.next(); ++above) {
      if (const Index named = std::ranges::count_if(row.cells(), options.is_column);
          named > most && !has_number(row)) {
        most = named;
        best = header_at(row);
      }
    }
  }
  return best;
}

/// Whether the row has a number between delimiters. Spaces count only where nothing else could be meant.
bool sets_a_number_apart(const Records& row) {
  const auto holds_another = [](const std::string& cell) {
    return cell.find_first_of(kDelimiters.substr(0, kSpace)) != std::string::npos;
  };
  return row.delimited() && has_number(row) &&
         (row.delimiter() != ' ' || std::ranges::none_of(row.cells(), holds_another));
}

char most_common_delimiter(std::string_view text) {
  char best = kNoDelimiter;
  Index most = 0;
  for (const char delimiter : kDelimiters) {
    if (const Index rows = std::ranges::count_if(sample_of(text, delimiter), sets_a_number_apart);
        rows > most) {
      most = rows;
      best = delimiter;
    }
  }
  return best;
}

/// Commas and spaces may all be within the numbers of one column, as in 1,5 below "price".
char delimiter_by_shape(std::string_view text, std::string_view file, const TableOptions& options) {
  const char delimiter = most_common_delimiter(text);
  const Sample lines = sample_of(text, kNoDelimiter);
  const auto first = std::ranges::find_if(lines, has_number);
  const auto is_one_number = [](const Records& line) { return width(line) == 1 && has_number(line); };
  if (delimiter == kNoDelimiter || first == lines.end() || !std::all_of(first, lines.end(), is_one_number)) {
    return delimiter;
  }
  if (first == lines.begin() ? delimiter == ',' && options.decimal == Decimal::comma
                             : std::prev(first)->cells()[0].find(delimiter) == std::string::npos) {
    return kNoDelimiter;
  }
  if (delimiter != ' ' || options.is_column) {
    return delimiter;
  }
  warn(options.warn, file, first->line(),
       "the spaces are read as grouping thousands; set columns apart with commas or tabs");
  return kNoDelimiter;
}

/// That of the later rows with numbers, since a title may hold a number too.
Index width_of_numbers(const Sample& sample) {
  Index later = (std::ranges::count_if(sample, has_number) + 1) / 2;
  Index widest = 0;
  for (auto row = sample.rbegin(); later > 0; ++row) {
    if (has_number(*row)) {
      widest = std::max(widest, width(*row));
      --later;
    }
  }
  return widest;
}

/// As years are, and the numbers that pandas gives to columns.
bool are_rising_whole_numbers(Cells cells) {
  double last = -1;
  return std::ranges::all_of(cells, [&](const std::string& cell) {
    const bool digits = cell.find_first_not_of("0123456789") == std::string::npos;
    const double value = digits ? parse_number(cell).value_or(-1) : -1;
    return std::exchange(last, value) < value;
  });
}

/// Numbers head columns only beside a cell that heads the rows' names.
bool can_be_header(const Records& row) {
  return !has_number(row) || has_label(row) ||
         (row.cells()[0].empty() && are_rising_whole_numbers(Cells(row.cells()).subspan(1)));
}

/// The first row that is as wide as the numbers. A later one takes its place where it heads the rows' names,
/// or where an empty line sets the two apart. Null where no row can be a header.
const Records* header_by_shape(const Sample& sample, Index columns) {
  const auto rank = [&](const Records& row) {
    return std::pair(std::min(width(row), columns), has_label(row));
  };
  const Records* best = nullptr;
  const auto last_numbers = std::ranges::find_if(sample | std::views::reverse, has_number).base();
  for (const Records& row : std::span(sample.begin(), columns > 0 ? last_numbers : sample.end())) {
    if (can_be_header(row)) {
      if (best == nullptr || rank(row) > rank(*best) ||
          (rank(row) == rank(*best) && !has_number(row) && row.line() > (&row - 1)->line() + 1)) {
        best = &row;
      }
    } else if (best != nullptr && width(*best) >= columns) {
      break;
    }
  }
  return best;
}

/// numpy.savetxt writes its header as a comment.
std::optional<Header> header_in_comment(const Records& start, const Records& first, Index columns,
                                        const TableOptions& options) {
  for (const char delimiter : {first.delimiter(), ','}) {  // It does not check that they agree.
    Records comment(first.comment(), delimiter);
    if (comment.next() && can_be_header(comment) &&
        (width(comment) == columns ||
         (options.is_column && std::ranges::any_of(comment.cells(), options.is_column)))) {
      return Header{comment.cells(), first.line() - 1, start};
    }
  }
  return std::nullopt;
}

}  // namespace

Header find_header(std::string_view text, std::string_view file, const TableOptions& options) {
  if (std::optional<Header> named = options.is_column ? header_by_names(text, options) : std::nullopt) {
    return std::move(*named);
  }
  const Records start(text, delimiter_by_shape(text, file, options));
  const Sample sample = sample_of(text, start.delimiter());
  if (sample.empty()) {
    fail(file, 0, "the table is empty");
  }
  const Index columns = width_of_numbers(sample);
  if (const Records* const header = header_by_shape(sample, columns)) {
    const auto is_data = [&](const Records& row) { return has_number(row) && width(row) == columns; };
    if (const Records* const above = std::find_if(sample.data(), header, is_data); above != header) {
      warn(options.warn, file, above->line(),
           joined("this row is taken as a title, since line ", header->line(), " looks like the header"));
    }
    return header_at(*header);
  }
  const Records& first = sample.front();
  if (std::optional<Header> commented = header_in_comment(start, first, columns, options)) {
    return std::move(*commented);
  }
  if (options.is_column) {
    fail(file, first.line(), "the first row must name the columns");
  }
  if (!std::ranges::all_of(first.cells(), is_number) || are_rising_whole_numbers(first.cells())) {
    fail(file, first.line(),
         "the first row may be a header or data; head the columns with words, or add a column \"name\"");
  }
  warn(options.warn, file, first.line(), "there is no header, so the first row is read as data");
  return {std::vector<std::string>(width(first)), first.line(), start};
}

}  // namespace proxflock::io
