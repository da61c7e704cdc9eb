#include "host/io/text.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>

namespace proxflock::io {
namespace {

constexpr char32_t kReplacement = 0xFFFD;

unsigned byte_at(std::string_view text, std::size_t at) {
  return at < text.size() ? static_cast<unsigned char>(text[at]) : 0U;
}

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

/// The length of the UTF-8 sequence that starts `text`, or zero where it is malformed.
std::size_t sequence_length(std::string_view text) {
  const unsigned lead = byte_at(text, 0);
  if (lead < 0x80) {
    return 1;
  }
  const std::size_t length = 2U + (lead >= 0xE0 ? 1U : 0U) + (lead >= 0xF0 ? 1U : 0U);
  unsigned code = lead & (0x7FU >> length);
  for (std::size_t at = 1; at < length; ++at) {
    if ((byte_at(text, at) & 0xC0U) != 0x80) {
      return 0;
    }
    code = (code << 6U) | (byte_at(text, at) & 0x3FU);
  }
  constexpr std::array<unsigned, 5> kSmallest{0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xD800 && code < 0xE000;
  return lead >= 0xC2 && lead <= 0xF4 && code >= kSmallest[length] && code <= 0x10FFFF && !surrogate ? length
                                                                                                     : 0;
}

char32_t from_windows_1252(unsigned byte) {
  constexpr std::u32string_view kFrom128 = U"€\uFFFD‚ƒ„…†‡ˆ‰Š‹Œ\uFFFDŽ\uFFFD\uFFFD‘’“”•–—˜™š›œ\uFFFDžŸ";
  return byte < 0xA0 ? kFrom128[byte - 0x80] : byte;
}

std::string from_utf16(std::string_view bytes, bool big_endian) {
  const auto unit = [&](std::size_t at) {
    return (byte_at(bytes, big_endian ? at : at + 1) << 8U) | byte_at(bytes, big_endian ? at + 1 : at);
  };
  std::string text;
  for (std::size_t at = 0; at + 1 < bytes.size(); at += 2) {
    char32_t code = unit(at);
    if ((code & 0xFC00U) == 0xD800 && (unit(at + 2) & 0xFC00U) == 0xDC00) {
      at += 2;
      code = 0x10000 + ((code & 0x3FFU) << 10U) + (unit(at) & 0x3FFU);
    }
    append_utf8(text, code);
  }
  return text;
}

/// The value of a well-formed number that is too large or too small for a double.
double out_of_range_value(std::string_view text) {
  const std::size_t mark = std::min(text.find_first_of("eE"), text.size());
  const std::string_view digits = text.substr(0, mark);
  const auto point = static_cast<double>(std::min(digits.find('.'), digits.size()));
  const auto leading = static_cast<double>(digits.find_first_of("123456789"));
  double exponent = 0;
  for (const char letter : text.substr(mark)) {
    exponent = is_digit(letter) ? (exponent * 10) + (letter - '0') : exponent;
  }
  exponent = text.find('-', mark) == std::string_view::npos ? exponent : -exponent;
  const double size = point - leading + exponent > 0 ? std::numeric_limits<double>::infinity() : 0.0;
  return text.front() == '-' ? -size : size;
}

std::optional<double> parse_plain_number(std::string_view text) {
  double value = 0;
  const char* const first = std::to_address(text.begin());
  const auto [end, error] = std::from_chars(first, first + text.size(), value);
  if (error == std::errc::invalid_argument || end != first + text.size() || std::isnan(value)) {
    return std::nullopt;
  }
  return error == std::errc::result_out_of_range ? out_of_range_value(text) : value;
}

}  // namespace

std::string located(std::string_view file, Index line, std::string_view message) {
  return printable(file) + (line > 0 ? ':' + std::to_string(line) : "") + ": " + std::string(message);
}

void fail(std::string_view file, Index line, std::string_view message) {
  throw FileError(located(file, line, message));
}

std::string printable(std::string_view text) {
  std::string result = to_utf8(text);
  std::ranges::replace_if(result, [](unsigned char letter) { return letter < ' ' || letter == 0x7F; }, '?');
  return result;
}

std::string quote(std::string_view text) {
  constexpr std::size_t kLongest = 60;  // Keeps a message on one line.
  return '"' + printable(text.substr(0, kLongest)) + (text.size() > kLongest ? "...\"" : "\"");
}

std::string read_text(const ChunkReader& reader, std::string_view file, Index max_line_bytes) {
  constexpr std::size_t kChunkBytes = 1U << 16U;
  std::string text;
  std::string chunk(kChunkBytes, '\0');
  Index line_bytes = 0;
  while (const std::size_t size = reader(chunk)) {
    if (static_cast<Index>(text.size() + size) > kMaxTextBytes) {
      fail(file, 0, "the text is past the limit of " + std::to_string(kMaxTextBytes) + " bytes, unpacked");
    }
    const std::string_view piece = std::string_view(chunk).substr(0, size);
    const std::size_t line_end = piece.find_last_of("\r\n");
    line_bytes = line_end == std::string_view::npos ? line_bytes + static_cast<Index>(size)
                                                    : static_cast<Index>(size - line_end - 1);
    text.append(piece);
    if (line_bytes > max_line_bytes) {
      fail(file, std::ranges::count(text, '\n') + 1,
           "the line is past the limit of " + std::to_string(max_line_bytes) + " bytes");
    }
  }
  return text;
}

std::string_view decode(std::string_view bytes, std::string_view file, std::string& storage) {
  if (bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF")) {
    storage = from_utf16(bytes.substr(2), bytes.front() == '\xFE');
    bytes = storage;
  }
  while (bytes.starts_with("\xEF\xBB\xBF")) {
    bytes.remove_prefix(3);
  }
  while (bytes.ends_with('\x1A')) {  // DOS marks the end of a file so.
    bytes.remove_suffix(1);
  }
  if (bytes.find('\0') != std::string_view::npos) {
    fail(file, 0,
         bytes.starts_with("PK")
             ? "this is a zip archive or a workbook, not text; unpack it, or save it as text"
             : "this is not text (it holds zero bytes); save it as UTF-8, plain or gzipped");
  }
  return bytes;
}

void append_utf8(std::string& text, char32_t code) {
  if (code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) {
    code = kReplacement;
  }
  if (code < 0x80) {
    text += static_cast<char>(code);
    return;
  }
  unsigned tail = 1U + (code >= 0x800 ? 1U : 0U) + (code >= 0x10000 ? 1U : 0U);
  text += static_cast<char>((0xFF80U >> tail) | (code >> (6 * tail)));
  while (tail-- > 0) {
    text += static_cast<char>(0x80U | ((code >> (6 * tail)) & 0x3FU));
  }
}

std::string to_utf8(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::size_t length = sequence_length(text);
    if (length == 0) {
      append_utf8(result, from_windows_1252(byte_at(text, 0)));
    }
    result.append(text.substr(0, length));
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return result;
}

std::string_view take_line(std::string_view& text) {
  const auto* const end =
      std::ranges::find_if(text, [](char letter) { return letter == '\n' || letter == '\r'; });
  const std::string_view line(text.begin(), end);
  text.remove_prefix(line.size());
  text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<std::size_t>(text.size(), 1));
  return line;
}

std::string_view trim(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view blank : {" ", "\t", "\xC2\xA0"}) {
      text.remove_prefix(text.starts_with(blank) ? blank.size() : 0);
      text.remove_suffix(text.ends_with(blank) ? blank.size() : 0);
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (std::size_t at = 0; at < text.size(); ++at) {
    const unsigned byte = byte_at(text, at);
    const bool latin_capital =
        at > 0 && text[at - 1] == '\xC3' && byte >= 0x80 && byte <= 0x9E && byte != 0x97;
    if ((byte >= 'A' && byte <= 'Z') || latin_capital) {
      result[at] = static_cast<char>(byte + ('a' - 'A'));
    }
  }
  return result;
}

std::optional<double> parse_number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) {
    text.remove_prefix(1);
  }
  if (const auto value = parse_plain_number(text)) {
    return value;
  }
  const std::size_t mark = text.find_first_of("dD+-", 1);
  if (mark == std::string_view::npos) {
    return std::nullopt;
  }
  // Fortran leaves out the letter only where the exponent has a sign and three digits.
  const bool lettered = text[mark] == 'd' || text[mark] == 'D';
  if (!lettered && (text.size() != mark + 4 || text.find('.') > mark)) {
    return std::nullopt;
  }
  return parse_plain_number(std::string(text.substr(0, mark)) + 'e' +
                            std::string(text.substr(lettered ? mark + 1 : mark)));
}

std::string format_number(double value) {
  std::array<char, 32> digits{};
  const auto end = std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr;
  return std::isnan(value) ? "nan" : std::string(digits.data(), end);
}

}  // namespace proxflock::io
