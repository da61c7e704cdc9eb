// What must hold of anything that a parser accepts, or says.
#pragma once

#include <cstdlib>
#include <string>

#include "host/io/model.hpp"
#include "host/io/text.hpp"
#include "proxflock/stored.hpp"

namespace proxflock::fuzz {

inline void require(bool holds) {
  if (!holds) {
    std::abort();
  }
}

/// A message names the file, and is one line of UTF-8 that is safe to print.
inline void check_message(const std::string& message) {
  require(message.starts_with("input") && io::printable(message) == message);
}

/// The arrays have the sizes that the solver will read, and the patterns stay inside their matrices.
inline void check_batch(const StoredBatch& batch) {
  for (const StoredField& field : kStoredFields) {
    const StoredArray& array = batch.*field.array;
    require(!array.given || array.length == io::length_of(batch, field));
    require(array.count == kShared || array.count == batch.count());
    require(std::ssize(array.values) == array.length * (array.count == kShared ? 1 : array.count));
  }
  for (const StoredPattern* pattern : {&batch.P_pattern, &batch.A_pattern, &batch.G_pattern}) {
    pattern->for_each([&](Index row, Index column, Index position) {
      require(row >= 0 && row < pattern->rows && column < batch.q.length &&
              position < pattern->view().size());
    });
  }
}

}  // namespace proxflock::fuzz
