// The tables that lead to the entries of P and A: for products, and for loading.
#pragma once

#include <array>

#include "host/plan/pool.hpp"

namespace proxflock {

/// Where the workspace keeps each entry of P and A.
struct Slots {
  std::vector<int> diagonal;
  std::vector<int> edge;
};

[[nodiscard]] Slots dense_slots(const KktGraph& graph);

/// By SliceTables::Job.
using ProductLists = std::array<OwnedLists, kernels::SliceTables::kProducts>;

[[nodiscard]] ProductLists product_lists(const KktGraph& graph, const Slots& slots);

/// The plan has its layout.
void add_matrix_tables(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph,
                       const Slots& slots, ProductLists lists);
/// The same for a graph that is `full`. Both it and the batch must outlast the pool.
void add_full_matrix_tables(kernels::Plan& plan, Pool& pool, const Batch& batch, const KktGraph& graph);

/// The doubles that loading needs beside the matrices.
[[nodiscard]] Index surplus_of(const kernels::Plan& plan, const Batch& batch, const KktGraph& graph);

}  // namespace proxflock
