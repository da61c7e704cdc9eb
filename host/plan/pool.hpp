#pragma once

#include <cstring>
#include <functional>
#include <vector>

#include "host/plan/graph.hpp"
#include "host/plan/plan.hpp"
#include "host/support/huge_pages.hpp"

namespace proxflock {

/// Collects tables into one block, and points the plan at them once they are all there.
class Pool {
 public:
  template <class T>
  void add(const T*& table, std::vector<T> values) {
    constexpr std::size_t kStep = alignof(T) / sizeof(int);
    const std::size_t offset = (size_ + kStep - 1) / kStep * kStep;
    size_ = offset + (std::as_bytes(std::span(values)).size() / sizeof(int));
    writers_.emplace_back([&table, offset, values = std::move(values)](int* base) {
      table = reinterpret_cast<const T*>(base + offset);
      if (!values.empty()) {
        std::memcpy(base + offset, values.data(), values.size() * sizeof(T));
      }
    });
  }

  /// A large table is written in place, by fill(its first entry).
  void add(const int*& table, std::size_t size, std::function<void(int*)> fill) {
    writers_.emplace_back([&table, offset = size_, fill = std::move(fill)](int* base) {
      table = base + offset;
      fill(base + offset);
    });
    size_ += size;
  }

  void add(kernels::Lists& table, OwnedLists lists) {
    add(table.start, std::move(lists.start));
    add(table.index, std::move(lists.index));
    add(table.slot, std::move(lists.slot));
  }

  void finish(Plan& plan) && {
    plan.pool.reserve(size_);
    prefer_huge_pages(plan.pool.data(), size_ * sizeof(int));
    plan.pool.resize(size_);
    kernels::for_each_table(
        plan.tables, [&]<class T>(const T*& table) { table = reinterpret_cast<const T*>(plan.pool.data()); });
    for (const auto& write : writers_) {
      write(plan.pool.data());
    }
  }

 private:
  std::size_t size_ = 0;
  std::vector<std::function<void(int*)>> writers_;
};

}  // namespace proxflock
