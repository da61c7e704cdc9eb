// Projects 100 points onto the line x0 + x1 = 1, and compares with the closed form.
#include <cmath>
#include <cstdio>
#include <proxflock/proxflock.hpp>
#include <vector>

int main() try {
  using namespace proxflock;
  constexpr Index kCount = 100;
  const std::vector<double> P{1, 0, 0, 1};
  const std::vector<double> A{1, 1};
  std::vector<double> q;
  for (Index at = 0; at < kCount; ++at) {
    q.insert(q.end(), {-static_cast<double>(at), 0});
  }
  const Result result = solve({.P = shared(dense_pattern(2, 2), P),
                               .q = batched(q, kCount),
                               .A = shared(dense_pattern(1, 2), A),
                               .l = constant(1),
                               .u = constant(1)});
  Index right = 0;
  for (Index at = 0; at < kCount; ++at) {
    right += result.ok(at) && std::abs(result.x_of(at)[0] - (static_cast<double>(at + 1) / 2)) < 1e-6 ? 1 : 0;
  }
  std::printf("%d of %d right\n", static_cast<int>(right), static_cast<int>(kCount));
  return right == kCount ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
