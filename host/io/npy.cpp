#include "host/io/npy.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>

#include "host/io/message.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

constexpr std::string_view kMagic = "\x93NUMPY";
constexpr bool kBigEndian = std::endian::native == std::endian::big;
constexpr Index kChunkBytes = Index{1} << 16;
constexpr std::size_t kMaxAxes = 8;

struct Header {
  char kind = 0;  ///< NumPy's letter: b, i, u, f, U or S.
  Index item_bytes = 0;
  bool swapped = false;
  bool fortran_order = false;
  Extents shape;
  Index bytes = 0;  ///< Of the header itself.
};

std::string take(const ChunkReader& reader, Index size, std::string_view where) {
  std::string bytes(size, '\0');
  for (std::span<char> rest = bytes; !rest.empty();) {
    const std::size_t got = reader(rest);
    if (got == 0) {
      fail(where, 0, "the array is cut short");
    }
    rest = rest.subspan(got);
  }
  return bytes;
}

/// The text that follows `'key':` in the header's dictionary.
std::string_view value_of(std::string_view dictionary, const std::string& key, std::string_view where) {
  const std::size_t colon = dictionary.find(':', dictionary.find(key));
  if (colon == std::string_view::npos) {
    fail(where, 0, "the array's header has no {}", key);
  }
  return trim(dictionary.substr(colon + 1));
}

Index whole_number(std::string_view text, std::string_view where) {
  const double value = parse_number(text).value_or(-1);
  if (value < 0 || value > static_cast<double>(kMaxArrayBytes) || value != std::floor(value)) {
    fail(where, 0, "the array's header has the size {}; the limit is {}", quote(text), kMaxArrayBytes);
  }
  return static_cast<Index>(value);
}

void read_type(std::string_view text, Header& header, std::string_view where) {
  const std::string_view type = text.substr(0, text.find_first_of("'\"", 1));
  header.kind = type.size() > 2 && type[0] != '[' ? type[2] : 'V';
  if (header.kind == 'O') {
    fail(where, 0,
         "the array holds pickled Python objects; save a sparse matrix X as X_data, X_indices, X_indptr "
         "and X_shape, and leave out an array that is None");
  }
  if (std::string_view("biufUS").find(header.kind) == std::string_view::npos) {
    fail(where, 0,
         header.kind == 'c' ? "expected real numbers, got complex ones"
                            : "expected numbers or text, got records, dates or raw bytes");
  }
  header.swapped = type[1] == (kBigEndian ? '<' : '>');
  header.item_bytes = whole_number(type.substr(3), where) * (header.kind == 'U' ? 4 : 1);
  const Index widest = header.kind == 'f' ? std::max<Index>(sizeof(long double), 8) : 8;
  const bool valid = header.kind == 'U' || header.kind == 'S'
                         ? header.item_bytes > 0 && header.item_bytes <= kChunkBytes
                         : std::has_single_bit(static_cast<std::size_t>(header.item_bytes)) &&
                               header.item_bytes <= widest && (header.kind != 'f' || header.item_bytes > 1);
  if (!valid) {
    fail(where, 0, "the type {} is not supported", quote(type.substr(1)));
  }
}

Extents read_shape(std::string_view text, std::string_view where) {
  if (!text.starts_with('(') || text.find(')') == std::string_view::npos) {
    fail(where, 0, "the array's header has no shape");
  }
  Extents shape;
  for (text = text.substr(1, text.find(')') - 1); !trim(text).empty();) {
    const std::size_t end = std::min(text.find(','), text.size());
    shape.push_back(whole_number(trim(text.substr(0, end)), where));
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  if (shape.size() > kMaxAxes) {
    fail(where, 0, "the array has {} axes", shape.size());
  }
  return shape;
}

Header read_header(const ChunkReader& reader, std::string_view where) {
  const std::string start = take(reader, std::ssize(kMagic) + 2, where);
  const char version = start[kMagic.size()];
  if (!start.starts_with(kMagic) || version < 1 || version > 3) {
    fail(where, 0, "this is not a NumPy array of format 1, 2 or 3");
  }
  const std::string length_bytes = take(reader, version == 1 ? 2 : 4, where);
  Index length = 0;
  for (auto byte = length_bytes.rbegin(); byte != length_bytes.rend(); ++byte) {
    length = (length * 256) + static_cast<unsigned char>(*byte);
  }
  if (length > kChunkBytes) {
    fail(where, 0, "the array's header is past the limit of {} bytes", kChunkBytes);
  }
  const std::string dictionary = take(reader, length, where);
  Header header;
  read_type(value_of(dictionary, "descr", where), header, where);
  header.fortran_order = value_of(dictionary, "fortran_order", where).starts_with("True");
  header.shape = read_shape(value_of(dictionary, "shape", where), where);
  header.bytes = std::ssize(start) + std::ssize(length_bytes) + length;
  return header;
}

template <class Item>
Item load(const char* bytes) {
  Item item{};
  std::memcpy(&item, bytes, sizeof item);
  return item;
}

double from_half(std::uint16_t bits) {
  const auto exponent = static_cast<int>((bits >> 10U) & 31U);
  const auto fraction = static_cast<int>(bits & 1023U);
  double size = exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(fraction + 1024, exponent - 25);
  if (exponent == 31) {
    size = fraction == 0 ? std::numeric_limits<double>::infinity() : std::numeric_limits<double>::quiet_NaN();
  }
  return bits >= 0x8000 ? -size : size;
}

template <class Signed>
double from_integer(const char* bytes, char kind) {
  return kind == 'i' ? static_cast<double>(load<Signed>(bytes))
                     : static_cast<double>(load<std::make_unsigned_t<Signed>>(bytes));
}

double to_number(const char* bytes, const Header& header) {
  const bool real = header.kind == 'f';
  switch (header.item_bytes) {
    case 1:
      return from_integer<std::int8_t>(bytes, header.kind);
    case 2:
      return real ? from_half(load<std::uint16_t>(bytes)) : from_integer<std::int16_t>(bytes, header.kind);
    case 4:
      return real ? load<float>(bytes) : from_integer<std::int32_t>(bytes, header.kind);
    case 8:
      return real ? load<double>(bytes) : from_integer<std::int64_t>(bytes, header.kind);
    default:
      return static_cast<double>(load<long double>(bytes));
  }
}

std::string to_text(std::string_view bytes, char kind) {
  const std::string text = kind == 'S' ? to_utf8(bytes) : from_utf32(bytes);
  return text.substr(0, text.find('\0'));
}

void append_items(std::string bytes, const Header& header, NpyArray& array) {
  const Index word = header.kind == 'U' ? 4 : header.item_bytes;
  for (auto at = bytes.begin(); header.swapped && header.kind != 'S' && at != bytes.end(); at += word) {
    std::reverse(at, at + word);
  }
  for (std::size_t at = 0; at < bytes.size(); at += header.item_bytes) {
    if (array.is_text) {
      array.texts.push_back(to_text(std::string_view(bytes).substr(at, header.item_bytes), header.kind));
    } else {
      array.numbers.push_back(to_number(&bytes[at], header));
    }
  }
}

template <class Item>
void to_c_order(std::vector<Item>& items, const Extents& shape) {
  std::vector<Item> ordered(items.size());
  for (Index from = 0; from < std::ssize(items); ++from) {
    Index rest = from;
    Index to = 0;
    for (const Index extent : shape) {
      to = (to * extent) + (rest % extent);
      rest /= extent;
    }
    ordered[to] = std::move(items[from]);
  }
  items = std::move(ordered);
}

}  // namespace

NpyArray parse_npy(const ChunkReader& reader, Index size, std::string_view where) {
  const Header header = read_header(reader, where);
  NpyArray array{.shape = header.shape, .is_text = header.kind == 'U' || header.kind == 'S'};
  double items = 1;
  for (const Index extent : header.shape) {
    items *= static_cast<double>(extent);
  }
  const double bytes =
      items * static_cast<double>(array.is_text ? header.item_bytes + sizeof(std::string) : 8);
  if (bytes > static_cast<double>(kMaxArrayBytes)) {
    fail(where, 0, "the array unpacks to {} bytes, past the limit of {}", format_number(bytes),
         kMaxArrayBytes);
  }
  const auto count = static_cast<Index>(items);
  if (count * header.item_bytes != size - header.bytes) {
    fail(where, 0, "the shape {} needs {} bytes, and the array has {}", format_shape(header.shape),
         count * header.item_bytes, size - header.bytes);
  }
  const bool reorder = header.fortran_order && header.shape.size() > 1;
  require_memory(reorder ? 2 * bytes : bytes, located(where, 0, "the array"));
  array.numbers.reserve(array.is_text ? 0 : count);
  const Index step = kChunkBytes / header.item_bytes;
  for (Index done = 0; done < count; done += step) {
    append_items(take(reader, std::min(step, count - done) * header.item_bytes, where), header, array);
  }
  if (reorder) {
    to_c_order(array.numbers, header.shape);
    to_c_order(array.texts, header.shape);
  }
  return array;
}

std::string format_shape(const Extents& shape) {
  return fmt::format("({}{})", fmt::join(shape, ", "), shape.size() == 1 ? "," : "");
}

std::string npy_header(std::string_view type, const Extents& shape) {
  constexpr std::size_t kAlignment = 64;
  std::string dictionary = fmt::format("{{'descr': '{}{}', 'fortran_order': False, 'shape': {}, }}",
                                       kBigEndian ? '>' : '<', type, format_shape(shape));
  dictionary.append(kAlignment - 1 - ((kMagic.size() + 4 + dictionary.size()) % kAlignment), ' ') += '\n';
  return std::string(kMagic) + '\1' + '\0' + static_cast<char>(dictionary.size() % 256) +
         static_cast<char>(dictionary.size() / 256) + dictionary;
}

}  // namespace proxflock::io
