#include "host/solve/survey.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "host/batch/arrays.hpp"
#include "host/plan/slacks.hpp"
#include "host/solve/bound_rows.hpp"
#include "host/solve/sample.hpp"

namespace proxflock {
namespace {

using kernels::kInfinity;
using kernels::kNoBound;

constexpr Index kSampleSize = 63;
/// An equality is one in all but one of so many instances.
constexpr int kEqualOdds = 8;
/// An update looks at so many, for a side that was absent.
constexpr Index kGlanceSize = 3;
/// The sample is of so many leading instances, since a device gathers by 32-bit indices.
constexpr Index kMostSampled = std::numeric_limits<std::int32_t>::max();

class Surveyor {
 public:
  Surveyor(const Batch& batch, const Shape& shape, const Options& options, bool unseen, Index size)
      : batch_(batch),
        options_(options),
        n_(static_cast<int>(shape.variables)),
        m_(static_cast<int>(shape.rows)),
        unseen_(unseen),
        chosen_(std::min(shape.count, size)),
        lean_(n_) {
    for (Index k = 0; k < std::ssize(chosen_); ++k) {
      chosen_[k] = k * std::min(shape.count, kMostSampled) / std::ssize(chosen_);
    }
  }

  /// Fills `traits.of`, given the folded rows.
  void add_constraints(Traits& traits) {
    traits.of.assign(n_ + m_, 0);
    const std::array arrays{&batch_.lb, &batch_.ub,          &batch_.l,
                            &batch_.u,  &batch_.soft_linear, &batch_.soft_quadratic};
    const bool varies = !std::ranges::all_of(arrays, [](const Array* array) { return is_shared(*array); });
    const auto chosen = std::span(chosen_).first(varies || chosen_.empty() ? chosen_.size() : 1);
    Sample lb = sample(batch_.lb, n_, -kInfinity, chosen);
    Sample ub = sample(batch_.ub, n_, kInfinity, chosen);
    Sample l = sample(batch_.l, m_, -kInfinity, chosen);
    Sample u = sample(batch_.u, m_, kInfinity, chosen);
    Sample linear = sample(batch_.soft_linear, m_, batch_.soft_quadratic.given ? 0 : kInfinity, chosen);
    Sample quadratic = sample(batch_.soft_quadratic, m_, 0, chosen);
    std::vector<double> lower(n_ + m_);
    std::vector<double> upper(n_ + m_);
    std::vector<int> equal(n_ + m_);
    double fixed = 0;
    for (Index k = 0; k < std::ssize(chosen); ++k) {
      std::ranges::copy(l[k], std::ranges::copy(lb[k], lower.begin()).out);
      std::ranges::copy(u[k], std::ranges::copy(ub[k], upper.begin()).out);
      fold(traits, lower, upper);
      const auto slopes = linear[k];
      const auto curvatures = quadratic[k];
      for (int c = 0; c < n_ + m_; ++c) {
        const int kinds = c < n_ ? kBounded : kinds_of(slopes[c - n_], curvatures[c - n_]);
        traits.of[c] |= lower[c] > -kNoBound || upper[c] < kNoBound ? kinds : 0;
        if (!std::isnan(lower[c]) && !std::isnan(upper[c])) {  // A bad instance has no say.
          equal[c] += lower[c] == upper[c] && kinds == kBounded ? 1 : 1 - kEqualOdds;
        }
      }
      for (int j = 0; j < n_; ++j) {
        fixed += lower[j] == upper[j] ? 1 : 0;
        lean_[j] += (lower[j] > -kNoBound ? 1 : 0) - (upper[j] < kNoBound ? 1 : 0);
      }
    }
    const auto count = static_cast<int>(chosen.size());
    for (int& lean : lean_) {
      lean = 2 * std::abs(lean) > count ? lean / std::abs(lean) : 0;
    }
    for (int c = 0; c < n_ + m_; ++c) {
      traits.of[c] |= equal[c] > 0 ? kEqual : 0;
    }
    traits.fixed_sixteenths = fixed > 0 ? static_cast<int>(std::lround(16 * fixed / count / n_)) : 0;
    allow_for_others(traits);
  }

  /// Adds kFlat and kSlack, which only a sparse problem can use.
  void add_costs(Traits& traits) const {
    const Pattern& pattern = batch_.P.pattern;
    if (chosen_.empty() || (pattern.layout != Layout::csc && pattern.size() > 0)) {
      return;
    }
    // A device's P is not worth a wait: its pattern tells nearly as much.
    const bool seen = !is_on_device(batch_.P.values);
    Sample P(seen ? batch_.P.values : kAbsent, batch_.theta, pattern.size(), 1, std::span(chosen_).first(1),
             options_);
    const auto values = P[0];
    std::vector<double> diagonal(n_);
    for_entries(pattern, [&](int i, int j, int k) { diagonal[j] += i == j ? values[k] : 0; });
    for (int j = 0; j < n_; ++j) {
      traits.of[j] |= diagonal[j] != 0 ? 0 : kFlat;
    }
    std::vector<int> slacks = possible_slacks(batch_, traits, lean_);
    if (slacks.empty() || is_hidden(batch_.q)) {
      return;
    }
    const auto chosen = std::span(chosen_).first(is_shared(batch_.q) ? 1 : chosen_.size());
    Sample q = sample(batch_.q, n_, 0, chosen);
    // The shared reduction loses nothing by a slack whose bound is seldom active.
    const bool shares = is_shared(batch_.P.values) && is_shared(batch_.A.values);
    std::vector<int> rests(n_);
    for (Index k = 0; k < std::ssize(chosen); ++k) {
      const auto costs = q[k];
      for (const int j : slacks) {
        rests[j] += lean_[j] * costs[j] > 0 || (costs[j] == 0 && (diagonal[j] == 0 || !shares)) ? 1 : 0;
        rests[j] -= lean_[j] * costs[j] < 0 ? kSampleSize : 0;
      }
    }
    std::erase_if(slacks, [&](int j) { return rests[j] <= 0; });
    mark_slacks(batch_, slacks, diagonal, traits);
  }

 private:
  static constexpr Array kAbsent{};

  static int kinds_of(double linear, double quadratic) {
    if (!(linear < kNoBound && quadratic < kNoBound)) {
      return kBounded;
    }
    return (linear > 0 ? kBounded | kKinked : 0) | (quadratic > 0 ? kSprung : 0);
  }

  [[nodiscard]] bool is_on_device(const Array& array) const {
    return array.given &&
           (array.memory == Memory::device || (array.slope && batch_.theta.memory == Memory::device));
  }

  /// A dense problem with matrices of its own gains too little from a device's values to wait for them.
  [[nodiscard]] bool is_hidden(const Array& array) const {
    const bool gains =
        batch_.A.pattern.layout == Layout::csc || (is_shared(batch_.P.values) && is_shared(batch_.A.values));
    return is_on_device(array) && (unseen_ || !gains);
  }

  [[nodiscard]] Sample sample(const Array& array, Index length, double absent,
                              std::span<const Index> chosen) const {
    return {is_hidden(array) ? kAbsent : array, batch_.theta, length, absent, chosen, options_};
  }

  void fold(const Traits& traits, std::vector<double>& lower, std::vector<double>& upper) const {
    for (int i = 0; i < std::ssize(traits.folded); ++i) {
      if (const int signed_place = traits.folded[i]; signed_place != 0) {
        const int j = std::abs(signed_place) - 1;
        lower[j] = std::max(lower[j], signed_place > 0 ? lower[n_ + i] : -upper[n_ + i]);
        upper[j] = std::min(upper[j], signed_place > 0 ? upper[n_ + i] : -lower[n_ + i]);
      }
    }
  }

  /// Values that no update can look at may be anything.
  void allow_for_others(Traits& traits) const {
    const auto unknown = [&](const Array& array) {
      return is_hidden(array) || (array.given && array.memory == Memory::device && !is_shared(array));
    };
    const bool rows = unknown(batch_.l) || unknown(batch_.u);
    const bool variables = unknown(batch_.lb) || unknown(batch_.ub) || (rows && !traits.folded.empty());
    const bool weights = unknown(batch_.soft_linear) || unknown(batch_.soft_quadratic);
    const int soft = (batch_.soft_linear.given ? kKinked : 0) | (batch_.soft_quadratic.given ? kSprung : 0);
    const bool rows_vary = !is_shared(batch_.l) || !is_shared(batch_.u);
    const bool variables_vary =
        !is_shared(batch_.lb) || !is_shared(batch_.ub) || (rows_vary && !traits.folded.empty());
    for (int c = 0; c < n_ + m_; ++c) {
      int& trait = traits.of[c];
      if (c < n_ ? variables : rows || weights) {
        trait |= kBounded | (c >= n_ && (trait & kEqual) == 0 ? soft : 0);
      }
      trait = c >= n_ && (is_hidden(batch_.soft_linear) || is_hidden(batch_.soft_quadratic)) ? kBounded | soft
                                                                                             : trait;
      trait = c >= n_ && traits.is_folded(c - n_) ? kBounded : trait;
      traits.trusts_sample = traits.trusts_sample || (trait == 0 && (c < n_ ? variables_vary : rows_vary));
    }
  }

  const Batch& batch_;
  const Options& options_;
  int n_;
  int m_;
  bool unseen_;
  std::vector<Index> chosen_;
  std::vector<int> lean_;  ///< By variable: 1 where it mostly has a lower bound alone, and -1 for an upper.
};

}  // namespace

Traits survey(const Batch& batch, const Shape& shape, const Options& options, bool unseen) {
  Traits traits{.folded = rows_that_are_bounds(batch, shape, options)};
  const bool searches =
      options.method == Method::automatic && batch.P.pattern.size() > 0 && batch.cones.empty();
  if (searches || options.kkt == Kkt::shared) {
    Surveyor surveyor(batch, shape, options, unseen, kSampleSize);
    surveyor.add_constraints(traits);
    surveyor.add_costs(traits);
  }
  return traits;
}

bool outdates(const Batch& changes, const Traits& traits, const Batch& batch, const Shape& shape,
              const Options& options) {
  const auto shared_change = [](const Array* array) { return array->given && is_shared(*array); };
  const std::array bounds{&changes.l, &changes.u, &changes.lb, &changes.ub};
  if (std::ranges::any_of(bounds, shared_change) || shared_change(&changes.soft_linear) ||
      shared_change(&changes.soft_quadratic)) {
    return true;
  }
  if (changes.A.values.given && !traits.folded.empty() &&
      !std::ranges::equal(traits.folded, rows_that_are_bounds(batch, shape, options),
                          [](int before, int now) { return before == 0 || before == now; })) {
    return true;
  }
  const auto on_host = [](const Array* array) { return array->given && array->memory == Memory::host; };
  if (!traits.trusts_sample || std::ranges::none_of(bounds, on_host)) {
    return false;
  }
  Traits glance{.folded = traits.folded};
  Surveyor(batch, shape, options, false, kGlanceSize).add_constraints(glance);
  return !std::ranges::equal(traits.of, glance.of,
                             [](int before, int now) { return (now & ~before & (kBounded | kSprung)) == 0; });
}

}  // namespace proxflock
