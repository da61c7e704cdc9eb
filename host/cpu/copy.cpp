#include "host/cpu/copy.hpp"

#include <algorithm>
#include <cstring>
#include <functional>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "host/cpu/threads.hpp"

namespace proxflock {
namespace {

/// In doubles: what is worth a thread, and what would crowd the solver's data out of the last cache.
constexpr Index kLeastShare = Index{1} << 16;
constexpr Index kLeastStreamed = Index{1} << 19;

/// It spares the reading of the lines that it overwrites.
void stream(const double* from, Index count, double* to) {
  Index done = 0;
#ifdef __SSE2__
  // NOLINTBEGIN(portability-simd-intrinsics)
  if (reinterpret_cast<std::uintptr_t>(to) % sizeof(__m128d) != 0) {
    to[0] = from[0];
    done = 1;
  }
  for (; done + 2 <= count; done += 2) {
    _mm_stream_pd(to + done, _mm_loadu_pd(from + done));
  }
  _mm_sfence();
  // NOLINTEND(portability-simd-intrinsics)
#endif
  std::copy(from + done, from + count, to + done);
}

}  // namespace

void copy_values(std::span<const double> from, double* to, int threads, Reading reading) {
  const Index count = std::ssize(from);
  if (count == 0) {
    return;
  }
  const bool apart = std::less_equal<>()(to + count, from.data()) || std::less<>()(&from.back(), to);
  if (!apart || count < kLeastShare) {
    std::memmove(to, from.data(), from.size_bytes());
    return;
  }
  const auto shares = static_cast<int>(std::min<Index>(count / kLeastShare, allowed_threads(threads)));
  share_out(shares, shares, [&](int /*thread*/, Index share) {
    const Index first = count * share / shares;
    const Index length = count * (share + 1) / shares - first;
    if (reading == Reading::seldom && count >= kLeastStreamed) {
      stream(from.data() + first, length, to + first);
    } else {
      std::copy_n(from.data() + first, length, to + first);
    }
  });
}

}  // namespace proxflock
