// The meaning of the arrays in an .npz problem file.
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "host/batch/limits.hpp"
#include "host/io/message.hpp"
#include "host/io/model.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

static_assert(kMaxFileDimension == kMostDimension);

constexpr std::array<const char*, 4> kSparseParts{"_data", "_indices", "_indptr", "_shape"};

class ModelReader {
 public:
  ModelReader(Arrays arrays, const std::string& file) : arrays_(std::move(arrays)), file_(file) {}

  Model read() {
    Model model{.names = {.file = file_}};
    StoredBatch& batch = model.batch;
    const Extents& q_shape = numbers("q").shape;
    if (q_shape.empty() || q_shape.size() > 2 || q_shape.back() == 0) {
      refuse("q", "expected the shape (variables,) or (batch, variables), got {}", format_shape(q_shape));
    }
    variables_ = dimension("q", q_shape.back());
    read_matrix("P", batch.P_pattern, batch.P);
    read_matrix("A", batch.A_pattern, batch.A);
    if (has("cones")) {
      read_cones(batch);
    }
    for (const StoredField& field : kStoredFields) {
      const std::string key(field.name);
      if (field.extent != Extent::matrix && has(key) && (has("cones") || !is_conic(field))) {
        const Index length = field.extent == Extent::variables ? variables_ : length_of(batch, field);
        batch.*field.array = field.extent == Extent::one ? take(key, {}) : take_vector(key, length);
      }
    }
    batch.maximize = has("maximize") && whole_numbers("maximize", 1, 1)[0] == 1;
    model.names.rows = texts("row_names", batch.A_pattern.rows);
    model.names.variables = texts("variable_names", variables_);
    if (has("name") && arrays_.at("name").shape.empty()) {
      model.names.problem = texts("name", 1)[0];
    } else {
      model.names.instances = texts("name", count_ == kShared ? 1 : count_);
    }
    return model;
  }

 private:
  template <class... Values>
  [[noreturn]] void refuse(const std::string& key, fmt::format_string<Values...> reason,
                           Values&&... values) const {
    fail(file_, 0, "{}: {}", key, fmt::format(reason, std::forward<Values>(values)...));
  }

  [[nodiscard]] bool has(const std::string& key) const { return arrays_.contains(key); }

  NpyArray& numbers(const std::string& key) {
    if (!has(key)) {
      refuse(key, "this array is missing");
    }
    if (arrays_.at(key).is_text) {
      refuse(key, "expected numbers, got text");
    }
    return arrays_.at(key);
  }

  std::vector<std::string> texts(const std::string& key, Index count) {
    if (!has(key) || (arrays_.at(key).texts.empty() && arrays_.at(key).numbers.empty())) {
      return {};
    }
    NpyArray& array = arrays_.at(key);
    if (std::ssize(array.texts) != count) {
      refuse(key, "expected {} strings, got {}", count, array.texts.size());
    }
    return std::move(array.texts);
  }

  [[nodiscard]] Index dimension(const std::string& key, Index size) const {
    if (size > kMaxFileDimension) {
      refuse(key, "the dimension {} is past the limit of {}", size, kMaxFileDimension);
    }
    return size;
  }

  std::vector<std::int32_t> whole_numbers(const std::string& key, Index count, Index largest) {
    const std::vector<double>& values = numbers(key).numbers;
    if (std::ssize(values) != count) {
      refuse(key, "expected {} entries, got the shape {}", count, format_shape(numbers(key).shape));
    }
    std::vector<std::int32_t> result;
    for (const double value : values) {
      if (value < 0 || value > static_cast<double>(largest) || value != std::floor(value)) {
        refuse(key, "expected whole numbers from 0 to {}, got {}", largest, format_number(value));
      }
      result.push_back(static_cast<std::int32_t>(value));
    }
    return result;
  }

  /// An array whose instances have the shape `one`, with or without a batch axis before it.
  StoredArray take(const std::string& key, const Extents& one) {
    NpyArray& array = numbers(key);
    const bool batched = array.shape.size() == one.size() + 1;
    if (!std::equal(one.begin(), one.end(), array.shape.begin() + (batched ? 1 : 0), array.shape.end())) {
      refuse(key, "expected the shape {}, with or without a batch axis before it, got {}", format_shape(one),
             format_shape(array.shape));
    }
    if (batched && count_ != kShared && array.shape[0] != count_) {
      refuse(key, "the batch axis has {} instances, and that of {} has {}", array.shape[0], first_batched_,
             count_);
    }
    if (batched && count_ == kShared) {
      count_ = array.shape[0];
      first_batched_ = key;
    }
    Index length = 1;
    for (const Index extent : one) {
      length *= extent;
    }
    return {.values = std::move(array.numbers),
            .length = length,
            .count = batched ? count_ : kShared,
            .given = true};
  }

  StoredArray take_vector(const std::string& key, Index length) {
    if (!numbers(key).shape.empty()) {
      return take(key, {length});
    }
    require_memory(static_cast<double>(length) * sizeof(double), located(file_, 0, key));
    return StoredArray::of(std::vector<double>(length, numbers(key).numbers[0]));
  }

  void read_cones(StoredBatch& batch) {
    constexpr std::size_t kMostListed = 12;
    const NpyArray& sizes = numbers("cones");
    if (std::ranges::count_if(sizes.shape, [](Index extent) { return extent > 1; }) > 1) {
      refuse("cones", "expected one list of sizes for the whole batch, got the shape {}",
             format_shape(sizes.shape));
    }
    Index sum = 0;
    for (const double size : sizes.numbers) {
      if (size < 1 || size > static_cast<double>(kMaxFileDimension) || size != std::floor(size)) {
        refuse("cones", "expected whole sizes from 1 to {}, got {} for cone {}", kMaxFileDimension,
               format_number(size), batch.cones.size());
      }
      sum += batch.cones.emplace_back(static_cast<std::int32_t>(size));
    }
    read_matrix("G", batch.G_pattern, batch.G);
    if (sum > 0 && !batch.G.given) {
      refuse("G", "this array is missing, and the cones need it");
    }
    if (sum != batch.G_pattern.rows) {
      refuse("cones", "the sizes ({}{}) sum to {}, but G has {} rows",
             fmt::join(std::span(batch.cones).first(std::min(batch.cones.size(), kMostListed)), ", "),
             batch.cones.size() > kMostListed ? ", ..." : "", sum, batch.G_pattern.rows);
    }
  }

  void read_matrix(const std::string& key, StoredPattern& pattern, StoredArray& values) {
    const bool sparse = std::ranges::any_of(kSparseParts, [&](const char* part) { return has(key + part); });
    if (sparse && has(key)) {
      refuse(key, "the matrix is given both dense and sparse");
    }
    if (sparse) {
      read_sparse(key, pattern, values);
    } else if (has(key)) {
      const Extents& shape = numbers(key).shape;
      if (shape.size() < 2) {
        refuse(key, "expected a matrix, got the shape {}", format_shape(shape));
      }
      pattern = {key == "P" ? variables_ : dimension(key, shape[shape.size() - 2]), variables_,
                 Layout::row_major};
      values = take(key, {pattern.rows, pattern.columns});
    }
  }

  void read_sparse(const std::string& key, StoredPattern& pattern, StoredArray& values) {
    if (const auto format = texts(key + "_format", 1); !format.empty() && format[0] != "csc") {
      refuse(key + "_format", "expected \"csc\", got {}; convert the matrix with tocsc()", quote(format[0]));
    }
    const std::vector<std::int32_t> shape = whole_numbers(key + "_shape", 2, kMaxFileDimension);
    pattern = {key == "P" ? variables_ : shape[0], variables_, Layout::csc};
    if (shape[0] != pattern.rows || shape[1] != pattern.columns) {
      refuse(key + "_shape", "expected ({}, {}) to match q, got ({}, {})", pattern.rows, pattern.columns,
             shape[0], shape[1]);
    }
    if (const Index size = std::ssize(numbers(key + "_indptr").numbers); size != variables_ + 1) {
      refuse(key + "_indptr", "expected {} entries, got {}; the layout is CSC, as tocsc() gives it",
             variables_ + 1, size);
    }
    pattern.column_starts = whole_numbers(key + "_indptr", variables_ + 1, kMostNonzeros);
    if (pattern.column_starts[0] != 0 || !std::ranges::is_sorted(pattern.column_starts)) {
      refuse(key + "_indptr", "expected offsets that start at 0 and never fall");
    }
    pattern.row_indices = whole_numbers(key + "_indices", pattern.column_starts.back(), pattern.rows - 1);
    values = take(key + "_data", {pattern.column_starts.back()});
  }

  Arrays arrays_;
  const std::string& file_;
  Index variables_ = 0;
  Index count_ = kShared;
  std::string first_batched_;
};

}  // namespace

std::vector<std::string> model_keys(bool with_cones) {
  std::vector<std::string> keys{"maximize", "name", "row_names", "variable_names", "cones"};
  for (const StoredField& field : kStoredFields) {
    if (is_conic(field) && !with_cones) {
      continue;
    }
    const std::string key(field.name);
    keys.push_back(key);
    if (field.extent == Extent::matrix) {
      keys.push_back(key + "_format");
      for (const char* part : kSparseParts) {
        keys.push_back(key + part);
      }
    }
  }
  return keys;
}

Model model_of_arrays(Arrays arrays, const std::string& file) {
  return ModelReader(std::move(arrays), file).read();
}

}  // namespace proxflock::io
