#include "host/io/mps.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "host/io/text.hpp"

namespace proxflock {
namespace io {
namespace {

enum class Section : std::uint8_t {
  start,
  name,
  sense,
  objective,
  rows,
  columns,
  rhs,
  ranges,
  bounds,
  triangle,
  symmetric,
  end,
  unsupported
};

struct Keyword {
  std::string_view word;
  Section section;
  std::string_view feature{};  ///< What an unsupported section holds.
};

constexpr std::array<Keyword, 23> kKeywords{{
    {"name", Section::name},
    {"objsense", Section::sense},
    {"objsens", Section::sense},
    {"objname", Section::objective},
    {"rows", Section::rows},
    {"columns", Section::columns},
    {"rhs", Section::rhs},
    {"ranges", Section::ranges},
    {"bounds", Section::bounds},
    {"quadobj", Section::triangle},
    {"qsection", Section::triangle},
    {"quads", Section::triangle},
    {"hessian", Section::triangle},
    {"qmatrix", Section::symmetric},
    {"endata", Section::end},
    {"qcmatrix", Section::unsupported, "quadratic constraints (QCMATRIX)"},
    {"csection", Section::unsupported, "cone constraints (CSECTION)"},
    {"sos", Section::unsupported, "special ordered sets (SOS)"},
    {"sets", Section::unsupported, "special ordered sets (SETS)"},
    {"indicators", Section::unsupported, "indicator constraints (INDICATORS)"},
    {"gencons", Section::unsupported, "general constraints (GENCONS)"},
    {"pwlobj", Section::unsupported, "piecewise-linear objectives (PWLOBJ)"},
    {"lazycons", Section::unsupported, "lazy constraints (LAZYCONS)"},
}};

/// Where the fields of the fixed format start. Card numbers follow column 72.
constexpr std::array<std::size_t, 7> kStarts{1, 4, 14, 24, 39, 49, 72};

using Fields = std::vector<std::string_view>;

bool is_blank(char letter) { return letter == ' ' || letter == '\t' || letter == '\f'; }

void split_free(std::string_view line, Fields& fields) {
  fields.clear();
  for (const auto* first = line.begin();
       (first = std::find_if_not(first, line.end(), is_blank)) != line.end();) {
    const auto* const last = std::find_if(first, line.end(), is_blank);
    fields.emplace_back(first, last);
    first = last;
  }
}

/// Splits at the columns of the fixed format, where names may hold spaces. A line that does not keep to them
/// leaves `fields` as they are.
void split_fixed(std::string_view line, Fields& fields) {
  const auto strays = [&](std::size_t start) { return start <= line.size() && line[start - 1] != ' '; };
  if (line.find('\t') != std::string_view::npos || std::any_of(kStarts.begin(), kStarts.end() - 1, strays)) {
    return;
  }
  fields.clear();
  for (std::size_t field = 0; field + 1 < kStarts.size() && kStarts[field] < line.size(); ++field) {
    const std::string_view text = trim(line.substr(kStarts[field], kStarts[field + 1] - kStarts[field]));
    if (!text.empty()) {
      fields.push_back(text);
    }
  }
}

/// PuLP records the sense in a comment alone: *SENSE:Maximize.
bool asks_for_maximum(const Fields& fields) {
  std::string text;
  for (const std::string_view field : fields) {
    text += field;
  }
  return lower_case(text).starts_with("*sense:max");
}

/// Why a file that starts with this word is no MPS file, where it is of a known format. Otherwise empty.
std::string_view other_format(std::string_view first) {
  constexpr std::array<std::string_view, 8> kSenses{"min", "minimum", "minimize", "minimise",
                                                    "max", "maximum", "maximize", "maximise"};
  if (first.starts_with('\\') || first.starts_with("/*") || first.starts_with("//") ||
      std::ranges::count(kSenses, lower_case(first.substr(0, first.find(':')))) > 0) {
    return "this is the LP format, which is not supported; have your tool write the model as MPS";
  }
  return first.starts_with('{') ? "this is JSON, not MPS; a controller's model is for `proxflock mpc`" : "";
}

/// One pass over a file, in one of the two formats.
class Parser {
 public:
  Parser(std::string_view file, bool fixed) : model_(file), fixed_(fixed) {}

  MpsFile parse(std::string_view text) {
    while (!text.empty() && !finished_) {
      ++model_.line;
      read_line(take_line(text));
    }
    if (section_ != Section::end) {
      model_.fail(section_ == Section::start ? "there is no MPS data: expected NAME or ROWS"
                                             : "the file ends before ENDATA; it may have been cut short");
    }
    complete_ = true;
    return model_.finish();
  }

  /// How far the pass came.
  [[nodiscard]] Index progress() const { return complete_ ? kMaxTextBytes : model_.line; }

 private:
  void read_line(std::string_view line) {
    if (static_cast<Index>(line.size()) > kMaxLineBytes) {
      model_.fail("the line is past the limit of " + std::to_string(kMaxLineBytes) + " bytes");
    }
    split_free(line, fields_);
    if (section_ < Section::rows && asks_for_maximum(fields_)) {
      model_.suggest_maximum();
    }
    if (fields_.empty() || is_comment(line) || read_header(line)) {
      return;
    }
    if (section_ == Section::start && !other_format(fields_[0]).empty()) {
      model_.fail(std::string(other_format(fields_[0])));
    }
    if (fixed_) {
      split_fixed(line, fields_);
    }
    drop_trailing_comment(2);
    if (!fields_.empty()) {
      read_record(line);
    }
  }

  [[nodiscard]] bool is_comment(std::string_view line) const {
    const std::string_view first = fields_[0];
    return line[0] == '*' || ((first == "*" || first == "$") && !model_.has_column(first)) ||
           (section_ == Section::start && first[0] == '*');
  }

  /// A comment starts with $ or *, in a field that is not a known name.
  void drop_trailing_comment(std::size_t first_candidate) {
    for (std::size_t at = first_candidate; at < fields_.size(); ++at) {
      const std::string_view field = fields_[at];
      if ((field[0] == '$' || field[0] == '*') && !model_.has_row(field) && !model_.has_column(field)) {
        fields_.resize(at);
      }
    }
  }

  /// Headers may be indented and records may not be, so a header is known by its word and its length.
  bool read_header(std::string_view line) {
    const bool preamble = section_ < Section::rows || section_ == Section::end;
    const bool commented = fields_.size() > 1 && (fields_[1] == "*" || fields_[1] == "$");
    if (!preamble && !commented && fields_.size() > (is_blank(line[0]) ? 1U : 2U)) {
      return false;
    }
    const auto* const keyword = std::ranges::find(kKeywords, lower_case(fields_[0]), &Keyword::word);
    if (keyword == kKeywords.end() ||
        (section_ == Section::objective && is_blank(line[0]) && awaits_value_)) {
      return false;
    }
    if (keyword->section == Section::unsupported) {
      model_.fail(std::string(keyword->feature) + " are not supported");
    }
    drop_trailing_comment(1);
    const auto name_end = static_cast<std::size_t>(fields_[0].end() - line.begin());
    open(*keyword, fields_.size() > 1 ? trim(line.substr(name_end)) : std::string_view());
    return true;
  }

  void open(const Keyword& keyword, std::string_view argument) {
    // Some files give the quadratic part in a second block, after the first ENDATA.
    const bool after_end = ended_;
    section_ = keyword.section;
    ended_ = ended_ || section_ == Section::end;
    if (after_end && section_ != Section::name && section_ < Section::triangle) {
      model_.fail("a second problem follows ENDATA; a file holds one");
    }
    if (!after_end && section_ == Section::name) {
      model_.set_name(argument);
    }
    if (keyword.word == "qsection" && !argument.empty() && !model_.is_objective(argument)) {
      model_.fail("quadratic constraints (QSECTION of row " + quote(argument) + ") are not supported");
    }
    set_.reset();
    other_set_seen_ = false;
    awaits_value_ = section_ == Section::sense || section_ == Section::objective;
    if (awaits_value_ && !argument.empty()) {
      fields_.erase(fields_.begin());
      read_record(argument);
    }
  }

  void expect(bool right, const char* form) const {
    if (!right) {
      model_.fail(fields_.size() == 1 ? quote(fields_[0]) + " is neither a known section nor " + form
                                      : std::string("expected ") + form + ", got " +
                                            std::to_string(fields_.size()) + " fields");
    }
  }

  void read_record(std::string_view line) {
    switch (section_) {
      case Section::sense:
        return model_.set_sense(fields_[0]);
      case Section::objective:
        awaits_value_ = false;
        return model_.set_objective(trim(line));
      case Section::rows:
        expect(fields_.size() == 2, "a row's type and name");
        return model_.add_row(fields_[0], fields_[1]);
      case Section::columns:
        return read_column(line);
      case Section::rhs:
      case Section::ranges:
        return read_row_values();
      case Section::bounds:
        return read_bound();
      case Section::triangle:
      case Section::symmetric:
        expect(fields_.size() == 3 || fields_.size() == 5, "two columns and a value");
        for (std::size_t at = 1; at < fields_.size(); at += 2) {
          model_.add_quadratic(fields_[0], fields_[at], fields_[at + 1], section_ == Section::symmetric);
        }
        return;
      case Section::end:
        finished_ = true;
        return model_.warn("the text after ENDATA is ignored");
      default:
        model_.fail("expected an MPS section such as ROWS, got " + quote(trim(line)));
    }
  }

  void read_column(std::string_view line) {
    const auto is_marker = [](std::string_view field) {
      return field[0] == '\'' && lower_case(field) == "'marker'";
    };
    if (std::ranges::any_of(fields_, is_marker) ||
        (fields_.size() == 3 && lower_case(fields_[2]) == "intorg")) {
      model_.fail(lower_case(fields_.back()).find("sos") != std::string::npos
                      ? "special ordered sets (MARKER) are not supported"
                      : "integer variables (MARKER INTORG) are not supported");
    }
    // In fixed format a blank name continues the column above.
    if (fixed_ && !column_.empty() && fields_.size() % 2 == 0 && line.find_first_not_of(' ') >= kStarts[2]) {
      fields_.insert(fields_.begin(), column_);
    }
    column_ = fields_[0];
    expect(fields_.size() == 3 || fields_.size() == 5, "a column with one or two pairs of a row and a value");
    for (std::size_t at = 1; at < fields_.size(); at += 2) {
      model_.add_entry(fields_[0], fields_[at], fields_[at + 1]);
    }
  }

  /// A section may hold several named sets, of which the first counts.
  bool in_first_set(std::string_view name) {
    if (!set_) {
      set_ = name;
    }
    if (name != *set_ && !std::exchange(other_set_seen_, true)) {
      model_.warn("only the first set, " + quote(*set_) + ", is used; " + quote(name) +
                  " and any others are ignored");
    }
    return name == *set_;
  }

  void read_row_values() {
    expect(fields_.size() >= 2 && fields_.size() <= 5,
           "a set's name with one or two pairs of a row and a value");
    const std::size_t first = fields_.size() % 2;
    if (first == 1 && model_.has_row(fields_[0]) && !model_.has_row(fields_[1])) {
      model_.fail("row " + quote(fields_.back()) + " has no value");
    }
    if (first == 1 && model_.has_row(fields_[1]) && !in_first_set(fields_[0])) {
      return;
    }
    for (std::size_t at = first; at < fields_.size(); at += 2) {
      if (section_ == Section::rhs) {
        model_.set_rhs(fields_[at], fields_[at + 1]);
      } else {
        model_.set_range(fields_[at], fields_[at + 1]);
      }
    }
  }

  void read_bound() {
    const std::string type = lower_case(fields_[0]);
    if (type == "bv" || type == "li" || type == "ui" || type == "si") {
      model_.fail("integer variables (bound type " + std::string(fields_[0]) + ") are not supported");
    }
    if (type == "sc") {
      model_.fail("semi-continuous variables (bound type SC) are not supported");
    }
    expect(fields_.size() >= 2 && fields_.size() <= 4, "a bound's type, set, column and value");
    const bool valued = type == "lo" || type == "up" || type == "fx";
    if (!valued && type != "fr" && type != "mi" && type != "pl") {
      model_.fail("expected the bound type LO, UP, FX, FR, MI or PL, got " + quote(fields_[0]));
    }
    // The set's name may be blank, and a type that needs no value may still have one.
    const bool unnamed = fields_.size() == 2 || (fields_.size() == 3 && model_.has_column(fields_[1]) &&
                                                 (valued || !model_.has_column(fields_[2])));
    const std::size_t column = unnamed ? 1 : 2;
    if (valued && column + 1 >= fields_.size()) {
      model_.fail("expected a column of COLUMNS and a value after the bound type " + quote(fields_[0]));
    }
    if (unnamed || !model_.has_column(fields_[column]) || in_first_set(fields_[1])) {
      model_.set_bound(type, fields_[column], fields_.back());
    }
  }

  MpsModel model_;
  bool fixed_;
  Fields fields_;
  std::string_view column_;
  Section section_ = Section::start;
  std::optional<std::string_view> set_;
  bool other_set_seen_ = false;
  bool awaits_value_ = false;
  bool ended_ = false;
  bool finished_ = false;
  bool complete_ = false;
};

}  // namespace

MpsFile parse_mps_file(std::string_view bytes, std::string_view file) {
  std::string storage;
  const std::string_view text = decode(bytes, file, storage);
  // Only a fixed-format file with spaces in its names fails as free format. Where both passes fail, the one
  // that came further has the right message.
  Index furthest = -1;
  std::string message;
  for (const bool fixed : {false, true}) {
    Parser parser(file, fixed);
    try {
      return parser.parse(text);
    } catch (const FileError& error) {
      if (parser.progress() > furthest) {
        furthest = parser.progress();
        message = error.what();
      }
    }
  }
  throw FileError(message);
}

}  // namespace io

Problem parse_mps(std::string_view text, std::string_view file_name, const WarningHandler& warn) {
  io::MpsFile file = io::parse_mps_file(text, file_name);
  if (warn) {
    std::ranges::for_each(file.warnings, warn);
  }
  return std::move(file.problem);
}

Problem parse_mps(const ChunkReader& reader, std::string_view file_name, const WarningHandler& warn) {
  return parse_mps(io::read_text(reader, file_name, kMaxLineBytes), file_name, warn);
}

}  // namespace proxflock
