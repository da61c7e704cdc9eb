// Goldfarb and Idnani's dual active-set method for one instance, on a tableau in single or double precision.
//
// With wP = LL', column i of G = L^-1 C' is constraint i's normal where the cost is a sphere, and the
// constraints' values are w = w0 - G'G v. Reflections turn G's rows so that the active columns are zero below
// the first `size`. So the free rows give a new constraint's effect on all the others, and the active rows,
// with the inverse S of their active columns, its effect on the multipliers. Row k of S follows row k of G.
#pragma once

#include "kernels/core/tableau_layout.hpp"
#include "kernels/search/entries.hpp"
#include "kernels/search/tableau_rows.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// What a tableau is given by column, beside C'.
enum TableauInput : std::uint8_t {
  kTableauLower,
  kTableauUpper,
  kTableauTolerance,  ///< The violation that counts as none. Infinite where the column is no constraint.
  kTableauGuess,      ///< Not zero for a constraint to start with: positive for its upper side.
  kTableauInputs
};

template <class T>
class Tableau {
 public:
  using Pack = PackOf<T>;

  Tableau() = default;

  /// Column `count` is the cost's gradient.
  PROXFLOCK_INLINE Tableau(T* memory, const TableauLayout& layout, int n, int count)
      : n_(n), count_(count), packs_(layout.columns / kStep), place_packs_(layout.places / kStep) {
    const auto take = [&](long entries) {
      memory += entries;
      return memory - entries;
    };
    const auto take_packs = [&](long packs) { return reinterpret_cast<Pack*>(take(packs * kStep)); };
    const long stride = packs_ + place_packs_;
    g_ = {take_packs(n * stride), stride};
    inputs_ = take_packs(long{kTableauInputs} * packs_);
    factor_ = take(layout.triangle);
    w_ = take_packs(packs_);
    squares_ = take_packs(packs_);
    left_ = take_packs(packs_);
    margin_ = take_packs(packs_);
    effect_ = take_packs(stride);
    along_ = take_packs(stride);
    spare_ = take_packs(stride);
    v_ = take_packs(place_packs_);
    side_ = take_packs(place_packs_);
    member_ = reinterpret_cast<int*>(take(layout.places));
    vacant_ = reinterpret_cast<int*>(take(layout.places));
    entering_ = take(layout.rows);
    previous_ = take(layout.rows);
  }

  // The caller fills these. The factor is as TableauRows::divide_by takes it.
  [[nodiscard]] PROXFLOCK_INLINE T* normals(int row) const { return &g_.at(row, 0); }
  [[nodiscard]] PROXFLOCK_INLINE T* input(TableauInput which) const { return &at(packs_of(which), 0); }
  [[nodiscard]] PROXFLOCK_INLINE T* factor() const { return factor_; }

  /// Takes at most `pivots` beyond the guess, and leaves there how many it took. On `infeasible` the
  /// multipliers are the certificate.
  PROXFLOCK_PASS SearchEnd solve(int& pivots) {
    start();
    take_guess();
    const int most = pivots;
    for (pivots = 0; choose(); ++pivots) {
      if (pivots == most) {
        return SearchEnd::abandoned;
      }
      if (!take_in()) {
        return SearchEnd::infeasible;
      }
    }
    return SearchEnd::solved;
  }

  /// visit(column, multiplier) for each active constraint, and for a certificate's last.
  template <class Visit>
  PROXFLOCK_INLINE void for_multipliers(Visit visit) const {
    for_places(
        [&](int place, int i) { visit(i, at(side_, place) * at(v_, place) < 0 ? T{} : at(v_, place)); });
    if (last_sign_ != 0) {
      visit(chosen_, last_sign_);
    }
  }

  /// visit(column, change) with the changes of the multipliers that take away the active constraints'
  /// `excess(column, is upper)`. Returns about how many tolerances of it they leave.
  template <class Excess, class Visit>
  PROXFLOCK_INLINE T correct(Excess excess, Visit visit) const {
    const int packs = used_packs();
    Pack* off = ratio();
    Pack* change = along_;
    T worst = 0;
    for_count(packs, [&](int p) { off[p] = Pack{}; });
    for_places([&](int place, int i) {
      at(off, place) = static_cast<T>(excess(i, at(side_, place) > 0));
      worst = larger(magnitude(at(off, place)) / input(kTableauTolerance)[i], worst);
    });
    const TableauRows<T> S = inverse();
    for_count(size_, [&](int k) {
      Pack sum{};
      for_count(packs, [&](int p) { sum += S[k][p] * off[p]; });
      entering_[k] = folded(sum, [](Pack a, Pack b) { return a + b; })[0];
    });
    S.combine(size_, packs, entering_, 1, change);
    for_places([&](int place, int i) { visit(i, at(change, place)); });
    return worst * largest_entry<T>(packs, [&](int p) { return magnitude(change[p]); }) /
           (largest_entry<T>(packs, [&](int p) { return magnitude(v_[p]); }) + kTiny);
  }

 private:
  static_assert(TableauLayout::kMostColumns <= kMostLeadingEntries);
  static constexpr int kStep = kPackSize<T>;
  static constexpr bool kSingle = sizeof(T) < sizeof(double);
  /// The rounding in a value, over the sizes of its column and of the cost's.
  static constexpr T kNoise = kSingle ? 0x1p-21 : 0x1p-48;
  /// A column at a smaller angle to the active ones depends on them.
  static constexpr T kDependent = kSingle ? 1e-4 : 1e-9;
  /// At a smaller angle a guess is left out.
  static constexpr T kSafeAngle = kSingle ? 1e-3 : 1e-5;
  /// Pricing trusts no smaller share of a column's square to be left.
  static constexpr T kLeastLeft = 1e-4;
  static constexpr T kTiny = kSingle ? 1e-30 : 1e-200;
  static constexpr T kNever = static_cast<T>(kInfinity);

  [[nodiscard]] PROXFLOCK_INLINE static T& at(Pack* packs, int i) { return reinterpret_cast<T*>(packs)[i]; }
  template <class Value>
  [[nodiscard]] PROXFLOCK_INLINE static Value magnitude(Value value) {
    return larger(value, -value);
  }
  [[nodiscard]] PROXFLOCK_INLINE static T root(T value) {
    if constexpr (kSingle) {
      return __builtin_sqrtf(value);
    } else {
      return sqrt(value);
    }
  }
  [[nodiscard]] PROXFLOCK_INLINE Pack* packs_of(TableauInput which) const {
    return inputs_ + static_cast<long>(which) * packs_;
  }
  [[nodiscard]] PROXFLOCK_INLINE TableauRows<T> inverse() const { return g_.from_pack(packs_); }
  /// By place: how the active columns make up the chosen one.
  [[nodiscard]] PROXFLOCK_INLINE Pack* ratio() const { return effect_ + packs_; }
  [[nodiscard]] PROXFLOCK_INLINE int used_packs() const { return (size_ + vacancies_ + kStep - 1) / kStep; }
  [[nodiscard]] PROXFLOCK_INLINE T margin_of(int i) const {
    return input(kTableauTolerance)[i] + noise_ * root(at(squares_, i));
  }

  template <class Visit>
  PROXFLOCK_INLINE void for_places(Visit visit) const {
    for_count(size_ + vacancies_, [&](int place) {
      if (member_[place] >= 0) {
        visit(place, member_[place]);
      }
    });
  }

  PROXFLOCK_INLINE static void add_multiple(int packs, Pack* to, T by, const Pack* from) {
    for_count(packs, [&](int p) { to[p] += by * from[p]; });
  }

  /// Forms G, and the values at the minimiser without constraints.
  PROXFLOCK_INLINE void start() {
    g_.divide_by(factor_, n_, packs_, squares_);
    g_.combine(n_, packs_, &g_.at(0, count_), g_.stride * kStep, w_);
    noise_ = kNoise * root(at(squares_, count_));
    const Pack* tolerance = packs_of(kTableauTolerance);
    for_count(packs_, [&](int p) {
      w_[p] = -w_[p];
      left_[p] = squares_[p];
      along_[p] = Pack{};
      margin_[p] = tolerance[p] + noise_ * roots(squares_[p]);
    });
    for_count(place_packs_, [&](int p) { v_[p] = side_[p] = ratio()[p] = Pack{}; });
    for_count(n_, [&](int k) { entering_[k] = 0; });
  }

  /// Makes the guess active, less what is nearly dependent or pulls the wrong way.
  PROXFLOCK_INLINE void take_guess() {
    const T* guess = input(kTableauGuess);
    for (chosen_ = 0; chosen_ < count_; ++chosen_) {
      if (guess[chosen_] == 0 || size_ == n_) {
        continue;
      }
      const T curvature = open();
      if (curvature > kSafeAngle * kSafeAngle * at(squares_, chosen_)) {
        const T bound = input(guess[chosen_] > 0 ? kTableauUpper : kTableauLower)[chosen_];
        const T multiplier = (at(w_, chosen_) - bound) / curvature;
        at(margin_, chosen_) = kNever;
        enlist(guess[chosen_] > 0 ? 1 : -1, multiplier, multiplier, curvature);
      } else {
        for_count(packs_, [&](int p) { along_[p] = Pack{}; });
      }
    }
    const auto wrongness = [&](int p) { return larger(-side_[p] * v_[p], Pack{}); };  // And never NaN.
    for (int place = 0; (place = leading_entry<T>(used_packs(), wrongness)) >= 0;) {
      const T multiplier = at(v_, place);
      release(place);
      const T amount = multiplier / inverse().at(size_, place);
      add_multiple(used_packs(), v_, -amount, inverse()[size_]);
      add_multiple(packs_, w_, amount, g_[size_]);
      at(v_, place) = 0;
    }
  }

  /// Chooses the violated constraint that would raise the cost most. Returns whether there is one.
  PROXFLOCK_INLINE bool choose() {
    const Pack* lower = packs_of(kTableauLower);
    const Pack* upper = packs_of(kTableauUpper);
    chosen_ = leading_entry<T>(packs_, [&](int p) {
      const Pack violation = larger(w_[p] - upper[p], lower[p] - w_[p]);
      const Pack gain = violation * violation / (larger(left_[p], kLeastLeft * squares_[p]) + kTiny);
      return violation > margin_[p] ? gain + kTiny : Pack{};
    });
    return chosen_ >= 0;
  }

  /// Fills the chosen column's effect on the values and on the multipliers, and returns its curvature. The
  /// same sweep finishes the last reflection of the free rows.
  PROXFLOCK_INLINE T open() {
    T* const entering = previous_;
    previous_ = entering_;
    entering_ = entering;
    const T* column = &g_.at(0, chosen_);
    const long step = g_.stride * kStep;
    const T along = at(along_, chosen_);
    for (int k = size_; k < n_; ++k) {
      entering[k] = column[k * step] - previous_[k] * along;
    }
    inverse().combine(size_, used_packs(), column, step, ratio());
    g_.template subtract<true>(size_, n_, packs_, previous_, along_, entering, effect_);
    return at(effect_, chosen_);
  }

  /// Adds to the chosen constraint's multiplier, while the active ones stay at their bounds.
  PROXFLOCK_INLINE void move(T amount) const {
    add_multiple(packs_, w_, -amount, effect_);
    add_multiple(used_packs(), v_, -amount, ratio());
  }

  /// Whether this `move` would take some multiplier down through zero.
  [[nodiscard]] PROXFLOCK_INLINE bool passes_zero(T amount) const {
    return largest_entry<T>(used_packs(), [&](int p) {
             return amount * side_[p] * ratio()[p] - larger(side_[p] * v_[p], Pack{});
           }) > 0;
  }

  /// Raises the chosen multiplier until its constraint holds, releasing each one that reaches zero. Returns
  /// false where no multiplier would do.
  PROXFLOCK_INLINE bool take_in() {
    const T above = at(w_, chosen_) - input(kTableauUpper)[chosen_];
    const T below = input(kTableauLower)[chosen_] - at(w_, chosen_);
    const T sign = above > below ? 1 : -1;
    const T least_rate = kDependent * root(at(squares_, chosen_));
    T violation = larger(above, below);
    T raised = 0;
    at(margin_, chosen_) = kNever;
    for (T curvature = open();; curvature = at(effect_, chosen_)) {
      const bool independent = curvature > least_rate * least_rate;
      if (const T step = sign * violation / curvature; independent && !passes_zero(step)) {
        enlist(sign, sign * raised + step, step, curvature);
        return true;
      }
      const auto fall = [&](int p) {  // A multiplier reaches zero after a step of 1 / fall.
        const Pack rate = sign * side_[p] * ratio()[p];
        return rate > (independent ? T{} : least_rate) ? rate / larger(side_[p] * v_[p], kTiny - Pack{})
                                                       : Pack{};
      };
      const T fastest = largest_entry<T>(used_packs(), fall);
      const int blocking = leading_entry<T>(
          used_packs(), [&](int p) { return fall(p) >= larger(fastest, kTiny) ? 1 - Pack{} : Pack{}; });
      if (blocking < 0) {
        for_count(used_packs(), [&](int p) { v_[p] = -sign * ratio()[p]; });
        last_sign_ = sign;
        return false;
      }
      move(sign / fastest);
      raised += 1 / fastest;
      violation -= curvature / fastest;
      release(blocking);
      entering_[size_] = g_.at(size_, chosen_);
      add_multiple(packs_, effect_, entering_[size_], g_[size_]);
      add_multiple(used_packs(), ratio(), -entering_[size_], inverse()[size_]);
      at(v_, blocking) = at(ratio(), blocking) = 0;
    }
  }

  /// The reflection that takes a vector of this `square` to a multiple of the row in which it has `entry`.
  struct Reflection {
    T length;
    T share;
    T inverse;  ///< Of that multiple.

    PROXFLOCK_INLINE Reflection(T entry, T square)
        : length(entry < 0 ? -root(square) : root(square)),
          share(1 / (square + length * entry)),
          inverse(-1 / length) {}

    /// Renews a pack of that row, given the rows times the vector. Returns what the other rows lose for each
    /// unit of their entries.
    PROXFLOCK_INLINE Pack operator()(Pack& row, Pack sum) const {
      const Pack along = share * (sum + length * row);
      row = inverse * sum;
      return along;
    }
  };

  /// Makes a last `move`, and the chosen constraint active. The free rows wait for `open` to be reflected.
  PROXFLOCK_INLINE void enlist(T sign, T multiplier, T amount, T curvature) {
    const Reflection reflect(entering_[size_], curvature);
    const T diagonal = reflect.inverse;
    const T share = 1 / curvature;
    Pack* row = g_[size_];
    for_count(packs_, [&](int p) {
      const Pack effect = effect_[p];
      w_[p] -= amount * effect;
      left_[p] -= share * effect * effect;
      along_[p] = reflect(row[p], effect);
    });
    add_multiple(used_packs(), v_, -amount, ratio());
    const int place = vacancies_ > 0 ? vacant_[--vacancies_] : size_;
    for_count(place_packs_, [&](int p) { inverse()[size_][p] = -diagonal * ratio()[p]; });
    inverse().at(size_, place) = diagonal;
    const bool equality = input(kTableauLower)[chosen_] == input(kTableauUpper)[chosen_];
    at(side_, place) = equality ? T{} : sign * root(at(squares_, chosen_));
    at(v_, place) = multiplier;
    member_[place] = chosen_;
    ++size_;
  }

  /// Reflects the active rows so that the last one moves this place's constraint alone, and frees that row.
  PROXFLOCK_INLINE void release(int place) {
    const int packs = packs_ + used_packs();
    const TableauRows<T> S = inverse();
    Pack* sum = spare_;
    for_count(size_, [&](int k) { previous_[k] = S.at(k, place); });
    g_.combine(size_, packs, previous_, 1, sum);
    --size_;
    const Reflection reflect(previous_[size_], at(sum + packs_, place));
    for_count(packs, [&](int p) { sum[p] = reflect(g_[size_][p], sum[p]); });
    g_.template subtract<false>(0, size_, packs, previous_, sum);
    for_count(size_, [&](int k) { S.at(k, place) = 0; });
    for_count(packs_, [&](int p) { left_[p] += g_[size_][p] * g_[size_][p]; });
    entering_[size_] = 0;
    at(side_, place) = 0;
    at(margin_, member_[place]) = margin_of(member_[place]);
    member_[place] = -1;
    vacant_[vacancies_++] = place;
  }

  int n_ = 0;
  int count_ = 0;
  int packs_ = 0;
  int place_packs_ = 0;
  TableauRows<T> g_{};
  T* factor_ = nullptr;
  // By column.
  Pack* inputs_ = nullptr;
  Pack* w_ = nullptr;
  Pack* squares_ = nullptr;
  Pack* left_ = nullptr;    ///< The free rows' part of the squares.
  Pack* margin_ = nullptr;  ///< The tolerance, with rounding. Infinite for an active constraint.
  // Whole rows.
  Pack* effect_ = nullptr;
  Pack* along_ = nullptr;  ///< Free row k has yet to lose this times entering_[k].
  Pack* spare_ = nullptr;
  // By place. A vacant one has the member -1, and zeros.
  Pack* v_ = nullptr;
  Pack* side_ = nullptr;  ///< The column's norm with the multiplier's sign; zero for an equality.
  int* member_ = nullptr;
  int* vacant_ = nullptr;
  // By row.
  T* entering_ = nullptr;
  T* previous_ = nullptr;

  int size_ = 0;
  int vacancies_ = 0;
  int chosen_ = 0;
  T noise_ = 0;
  T last_sign_ = 0;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
