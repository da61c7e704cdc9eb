#include "host/plan/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <iterator>
#include <numeric>

namespace proxflock {

std::vector<int> minimum_degree_order(const KktGraph& graph) {
  const int size = graph.size();
  Eigen::SparseMatrix<signed char> matrix(size, size);
  matrix.reserve(graph.edges + size);
  for (int node = 0; node < size; ++node) {
    matrix.startVec(node);
    matrix.insertBack(node, node) = 1;
    for (const int other : graph.neighbours[node]) {
      if (other > node) {
        matrix.insertBack(other, node) = 1;
      }
    }
  }
  matrix.finalize();
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
  Eigen::AMDOrdering<int>()(matrix.selfadjointView<Eigen::Lower>(), permutation);
  return {permutation.indices().data(), permutation.indices().data() + size};
}

std::vector<int> independent_set_order(const KktGraph& graph, double budget) {
  std::vector<std::vector<int>> adjacent(graph.size());
  std::vector<int> left(graph.size());
  std::iota(left.begin(), left.end(), 0);
  for (const int node : left) {
    adjacent[node].assign(graph.neighbours[node].begin(), graph.neighbours[node].end());
  }
  std::vector<int> order;
  std::vector<int> blocked_in(graph.size(), -1);
  std::vector<int> merged;
  for (int round = 0; !left.empty(); ++round) {
    const auto degree = [&](int node) { return adjacent[node].size(); };
    std::stable_sort(left.begin(), left.end(), [&](int a, int b) { return degree(a) < degree(b); });
    const auto most = std::max(2 * degree(left.front()), degree(left[left.size() / 2]));
    budget -= static_cast<double>(left.size());
    std::erase_if(left, [&](int node) {
      if (blocked_in[node] == round || degree(node) > most || budget < 0) {
        return false;
      }
      for (const int other : adjacent[node]) {
        blocked_in[other] = round;
        merged.clear();
        std::set_union(adjacent[other].begin(), adjacent[other].end(), adjacent[node].begin(),
                       adjacent[node].end(), std::back_inserter(merged));
        std::erase_if(merged, [&](int k) { return k == node || k == other; });
        adjacent[other].swap(merged);
        budget -= static_cast<double>(merged.size());
      }
      order.push_back(node);
      return true;
    });
    if (budget < 0) {
      return {};
    }
  }
  return order;
}

}  // namespace proxflock
