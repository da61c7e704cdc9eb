#include "host/plan/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <iterator>
#include <numeric>
#include <utility>

namespace proxflock {

namespace {

/// `later(node, emit)` calls emit(other) for each neighbour after the node, in order.
template <class Later>
std::vector<int> minimum_degree(int size, Later later) {
  Eigen::SparseMatrix<signed char> matrix(size, size);
  for (int node = 0; node < size; ++node) {
    matrix.startVec(node);
    matrix.insertBack(node, node) = 1;
    later(node, [&](int other) { matrix.insertBack(other, node) = 1; });
  }
  matrix.finalize();
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> permutation;
  Eigen::AMDOrdering<int>()(matrix.selfadjointView<Eigen::Lower>(), permutation);
  return {permutation.indices().data(), permutation.indices().data() + size};
}

/// By node: the other one of its pair, or -1.
std::vector<int> partners(const KktGraph& graph, std::span<const Link> pairs) {
  std::vector<int> partner(graph.size(), -1);
  for (const Link& pair : pairs) {
    partner[pair.row] = pair.variable;
    partner[pair.variable] = pair.row;
  }
  return partner;
}

}  // namespace

std::vector<int> minimum_degree_order(const KktGraph& graph) {
  return minimum_degree(graph.size(), [&](int node, auto emit) {
    for (const int other : graph.neighbours[node]) {
      if (other > node) {
        emit(other);
      }
    }
  });
}

std::vector<int> variables_first_order(const KktGraph& graph, double budget, std::span<const Link> pairs) {
  std::vector<int> order;
  std::vector<int> rest;
  std::vector<int> place(graph.size(), -1);
  const std::vector<int> partner = partners(graph, pairs);
  for (int node = 0; node < graph.size(); ++node) {
    const auto neighbours = graph.neighbours[node];
    if (node < graph.n && partner[node] >= 0) {
      continue;
    }
    if (node < graph.n && (neighbours.empty() || neighbours.front() >= graph.n)) {
      order.push_back(node);
      budget -= 0.5 * static_cast<double>(neighbours.size() * (neighbours.size() + 1));
    } else {
      place[node] = place[partner[node] < 0 ? node : partner[node]] = static_cast<int>(rest.size());
      rest.push_back(node);
    }
  }
  if (budget < 0 || (order.empty() && pairs.empty()) || rest.empty()) {
    return {};
  }
  std::vector<int> seen_by(rest.size(), -1);
  std::vector<int> found;
  const auto later = [&](int k, auto emit) {
    found.clear();
    const auto add = [&](int node) {
      if (place[node] > k && std::exchange(seen_by[place[node]], k) != k) {
        found.push_back(place[node]);
      }
    };
    for (const int node : {rest[k], partner[rest[k]]}) {
      for (const int other : node < 0 ? std::span<const int>{} : graph.neighbours[node]) {
        add(other);
        if (place[other] < 0) {
          std::ranges::for_each(graph.neighbours[other], add);
        }
      }
    }
    std::ranges::sort(found);
    std::ranges::for_each(found, emit);
  };
  for (const int k : minimum_degree(static_cast<int>(rest.size()), later)) {
    order.push_back(rest[k]);
    if (partner[rest[k]] >= 0) {
      order.push_back(partner[rest[k]]);
    }
  }
  return order;
}

std::vector<int> independent_set_order(const KktGraph& graph, double budget, std::span<const int> first,
                                       std::span<const Link> pairs) {
  const std::vector<int> partner = partners(graph, pairs);
  std::vector<std::vector<int>> adjacent(graph.size());
  std::vector<int> left(graph.size());
  std::iota(left.begin(), left.end(), 0);
  for (const int node : left) {
    adjacent[node].assign(graph.neighbours[node].begin(), graph.neighbours[node].end());
  }
  std::erase_if(left, [&](int node) { return node < graph.n && partner[node] >= 0; });
  std::vector<int> order;
  std::vector<int> merged;
  std::vector<int> blocked_in(graph.size(), 0);
  for (const int node : first) {
    blocked_in[node] = -1;
  }
  const auto take = [&](int node, int round) {
    for (const int other : adjacent[node]) {
      blocked_in[other] = round;
      if (partner[other] >= 0) {
        blocked_in[partner[other]] = round;
      }
      merged.clear();
      std::set_union(adjacent[other].begin(), adjacent[other].end(), adjacent[node].begin(),
                     adjacent[node].end(), std::back_inserter(merged));
      std::erase_if(merged, [&](int k) { return k == node || k == other; });
      adjacent[other].swap(merged);
      budget -= static_cast<double>(merged.size());
    }
    order.push_back(node);
  };
  for (int round = 0; !left.empty(); ++round) {
    const auto degree = [&](int node) { return adjacent[node].size(); };
    std::stable_sort(left.begin(), left.end(), [&](int a, int b) { return degree(a) < degree(b); });
    const auto most = std::max(2 * degree(left.front()), degree(left[left.size() / 2]));
    budget -= static_cast<double>(left.size());
    std::erase_if(left, [&](int node) {
      if (blocked_in[node] == round || (round > 0 && degree(node) > most) || budget < 0) {
        return false;
      }
      take(node, round);
      if (partner[node] >= 0) {
        take(partner[node], round);
      }
      return true;
    });
    if (budget < 0) {
      return {};
    }
  }
  return order;
}

}  // namespace proxflock
