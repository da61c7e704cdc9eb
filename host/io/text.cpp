#include "host/io/text.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>

namespace proxflock::io {
namespace {

constexpr const char* kUtf32 = std::endian::native == std::endian::big ? "UTF-32BE" : "UTF-32LE";

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

/// A descriptor of iconv. It is slow to open, and only one thread may use it.
class Converter {
 public:
  Converter(const char* from, const char* to) : descriptor_(iconv_open(to, from)) {
    if (reinterpret_cast<std::intptr_t>(descriptor_) == -1) {
      throw std::runtime_error(std::string("this system's iconv cannot convert ") + from + " to " + to);
    }
  }
  Converter(const Converter&) = delete;
  Converter& operator=(const Converter&) = delete;
  ~Converter() { iconv_close(descriptor_); }

  /// Converts a piece from the start of `text`, and returns its size: zero where that start is malformed.
  std::size_t append(std::string_view text, std::string& result) {
    constexpr std::size_t kPieceBytes = 256;  // Short, as iconv goes over a piece again after a fault.
    std::array<char, kPieceBytes * sizeof(char32_t)> buffer;
    char* in = const_cast<char*>(text.data());
    char* out = buffer.data();
    std::size_t in_left = std::min(text.size(), kPieceBytes);
    std::size_t out_left = buffer.size();
    iconv(descriptor_, &in, &in_left, &out, &out_left);
    result.append(buffer.data(), out);
    return in - text.data();
  }

  /// Converts code units of `unit` bytes. A malformed one becomes UTF-8's U+FFFD; a cut one is dropped.
  std::string convert(std::string_view text, std::size_t unit) {
    std::string result;
    while (text.size() >= unit) {
      const std::size_t size = append(text, result);
      result += size == 0 ? "\xEF\xBF\xBD" : "";
      text.remove_prefix(std::max(size, unit));
    }
    return result;
  }

 private:
  iconv_t descriptor_;
};

/// The length of a piece of UTF-8 that starts `text`, or zero where that start is malformed.
std::size_t utf8_length(std::string_view text) {
  if (const auto is_ascii = [](unsigned char byte) { return byte < 0x80; }; is_ascii(text.front())) {
    return std::ranges::find_if_not(text, is_ascii) - text.begin();  // Most names, and faster than iconv.
  }
  thread_local Converter check("UTF-8", kUtf32);  // To UTF-8 itself, glibc lets codes past U+10FFFF through.
  std::string unused;
  return check.append(text, unused);
}

std::string_view from_windows_1252(char byte) {
  thread_local std::array<std::string, 256> known;
  std::string& text = known[static_cast<unsigned char>(byte)];
  if (text.empty()) {
    text = Converter("CP1252", "UTF-8").convert({&byte, 1}, 1);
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

void warn(const WarningHandler& handler, std::string_view file, Index line, std::string_view message) {
  if (handler) {
    handler(located(file, line, message));
  }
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
    storage =
        Converter(bytes.front() == '\xFE' ? "UTF-16BE" : "UTF-16LE", "UTF-8").convert(bytes.substr(2), 2);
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

std::string to_utf8(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::size_t size = utf8_length(text);
    result += size > 0 ? text.substr(0, size) : from_windows_1252(text.front());
    text.remove_prefix(std::max<std::size_t>(size, 1));
  }
  return result;
}

std::string to_utf32(std::string_view text) {
  thread_local Converter converter("UTF-8", kUtf32);
  return converter.convert(to_utf8(text), 1);
}

std::string from_utf32(std::string_view bytes) {
  thread_local Converter converter(kUtf32, "UTF-8");
  return converter.convert(bytes, sizeof(char32_t));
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

std::string replaced(std::string text, std::string_view from, std::string_view to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto byte = static_cast<unsigned char>(text[at]);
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
