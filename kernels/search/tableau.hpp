// The basis of search.hpp for an instance that has matrices of its own: a tableau in single or double
// precision.
//
// With wP = LL', column i of G = L^-1 C' is constraint i's normal where the cost is a sphere, and the
// constraints' values are w = w0 - G'G v. Reflections turn G's rows so that the active columns are zero below
// the first `size`. So the free rows give a new constraint's effect on all the others, and the active rows,
// with the inverse S of their active columns, its effect on the multipliers. Row k of S follows row k of G.
#pragma once

#include "kernels/core/search_layout.hpp"
#include "kernels/search/search.hpp"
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

template <class Crew, class T = typename Crew::Entry, class Pack = typename Crew::Pack>
class Tableau {
 public:
  using Array = typename Crew::Array;

  /// Column `count` is the cost's gradient. The factor comes first in `memory`.
  PROXFLOCK_INLINE Tableau(const Crew& crew, T* memory, const TableauSizes& sizes)
      : crew_(crew), n_(sizes.n), count_(sizes.count), order_(sizes.order), soft_(sizes.soft) {
    const TableauLayout layout = tableau_layout(sizes, kStep);
    packs_ = layout.columns / kStep;
    place_packs_ = layout.places / kStep;
    Array next = crew.view(memory);
    const auto take_packs = [&](long packs) {
      const Array taken = next;
      next = next + packs;
      return taken;
    };
    const int stride = packs_ + place_packs_;
    factor_ = memory;
    take_packs(layout.triangle / kStep);
    g_ = {crew, take_packs(long{n_ + sizes.springs} * stride), stride};
    inputs_ = take_packs(long{kTableauInputs + (soft_ ? kPieceArrays : 0)} * packs_);
    w_ = take_packs(packs_);
    squares_ = take_packs(packs_);
    left_ = take_packs(packs_);
    margin_ = take_packs(packs_);
    effect_ = take_packs(stride);
    along_ = take_packs(stride);
    spare_ = take_packs(stride);
    v_ = take_packs(place_packs_);
    side_ = take_packs(place_packs_);
    member_ = take_packs(place_packs_);
    vacant_ = take_packs(place_packs_);
    entering_ = take_packs(layout.rows / kStep);
    previous_ = take_packs(layout.rows / kStep);
  }

  /// Readies the normals and the inputs to be filled. each(count, body) is the caller's loop.
  template <class Each>
  PROXFLOCK_INLINE void clear(Each each) const {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): a warp's pack is one entry.
    constexpr int kPart = static_cast<int>(sizeof(Pack) / sizeof(T));  // A member's entries in a pack.
    const int columns = packs_ * kStep;
    const auto fill = [&](T* first, long entries, T value) {
      each(static_cast<int>(entries / kPart),
           [&](int k) { reinterpret_cast<Pack*>(first)[k] = value - Pack{}; });
    };
    if constexpr (Crew::kSize == kWarpSize) {  // One loop, though S needs no zeros.
      fill(normals(0), long{n_} * g_.stride * kStep, 0);
    } else {
      for_count(n_, [&](int k) { fill(normals(k), columns, 0); });
    }
    fill(input(kTableauLower), long{kTableauInputs + (soft_ ? kPieceArrays : 0)} * columns, 0);
    fill(input(kTableauTolerance), columns, kNever);
  }

  /// After a search, it leaves in memory what `resumed` needs to go on to `correct`.
  PROXFLOCK_INLINE void suspend() const {
    once(crew_, [&] {
      at(spare_, 0) = static_cast<T>(size_);
      at(left_, 0) = static_cast<T>(vacancies_);
    });
  }
  [[nodiscard]] PROXFLOCK_INLINE Tableau resumed() const {
    Tableau copy = *this;
    copy.size_ = static_cast<int>(at(spare_, 0));
    copy.vacancies_ = static_cast<int>(at(left_, 0));
    return copy;
  }

  // The caller fills these. The factor is as TableauRows::divide_by takes it.
  [[nodiscard]] PROXFLOCK_INLINE T* normals(int row) const { return &g_.at(row, 0); }
  [[nodiscard]] PROXFLOCK_INLINE T* input(TableauInput which) const { return &at(packs_of(which), 0); }
  [[nodiscard]] PROXFLOCK_INLINE T* factor() const { return factor_; }

  [[nodiscard]] PROXFLOCK_INLINE Places<Array> places() const {
    return {used_packs(), v_, side_, ratio(), spare_};
  }
  [[nodiscard]] PROXFLOCK_INLINE int member(int place) const { return whole(member_, place); }
  [[nodiscard]] PROXFLOCK_INLINE Pieces<Crew> pieces() const {
    return {soft_, packs_, packs_of(kTableauInputs), packs_of(kTableauLower), packs_of(kTableauUpper)};
  }

  [[nodiscard]] PROXFLOCK_INLINE Floors<T> floors() const {
    const T square = at(squares_, chosen_);
    return {kDependent * root(square), kDependent * kDependent * square, kSafeAngle * kSafeAngle * square};
  }

  template <class Visit>
  PROXFLOCK_INLINE void for_places(Visit visit) const {
    crew_.spread(size_ + vacancies_, [&](int place) {
      if (whole(member_, place) >= 0) {
        visit(place, whole(member_, place));
      }
    });
  }

  /// It first forms G, and the values at the minimiser without constraints.
  template <class Settle, class Visit>
  PROXFLOCK_INLINE void for_guesses(Settle settle, Visit visit) {
    g_.divide_by(factor_, order_, n_, packs_, squares_);
    g_.combine(n_, packs_, &g_.at(0, count_), g_.stride * kStep, w_);
    noise_ = kNoise * root(at(squares_, count_));
    const Array tolerance = packs_of(kTableauTolerance);
    crew_.each(packs_, [&](int p) {
      w_[p] = -w_[p];
      margin_[p] = tolerance[p] + noise_ * Crew::roots(squares_[p]);
      left_[p] = squares_[p] += soft_ ? pieces()[kCompliance][p] : Pack{};
      along_[p] = Pack{};
    });
    crew_.each(place_packs_, [&](int p) { v_[p] = side_[p] = ratio()[p] = Pack{}; });
    crew_.spread(n_, [&](int k) { at(entering_, k) = 0; });
    const Array guess = packs_of(kTableauGuess);
    drop_poor_guess(crew_, pieces(), guess, w_);
    const auto guessed = [&](int p) { return crew_.at_least(magnitude(guess[p]), kTiny<T>); };
    for_marked<Crew>(packs_, guessed, [&](int i) {
      if (settle(i, at(guess, i))) {
        chosen_ = i;
        visit(offer(at(guess, i) > 0));
      }
      return size_ < n_ || soft_;
    });
  }

  /// Finds the violated constraint that would raise the cost most.
  PROXFLOCK_INLINE SearchEnd survey() {
    const Array lower = packs_of(kTableauLower);
    const Array upper = packs_of(kTableauUpper);
    chosen_ = crew_.leading(packs_, [&](int p) {
      const Pack violation = larger(w_[p] - upper[p], lower[p] - w_[p]);
      const Pack gain = violation * violation / (larger(left_[p], kLeastLeft * squares_[p]) + kTiny<T>);
      return violation > margin_[p] ? gain + kTiny<T> : Pack{};
    });
    return chosen_ >= 0 ? SearchEnd::going : SearchEnd::solved;
  }

  template <class Visit>
  PROXFLOCK_INLINE SearchEnd choose(Visit visit) {
    return visit(offer(at(w_, chosen_) > at(packs_of(kTableauUpper), chosen_)));
  }

  /// It also fills the effect on the values. The same sweep finishes the last reflection of the free rows.
  PROXFLOCK_INLINE T open() {
    if (soft_ && crew_.agreed(pieces().compliance(chosen_) > 0)) {
      add_spring();
    }
    const Array entering = previous_;
    previous_ = entering_;
    entering_ = entering;
    const T* column = &g_.at(0, chosen_);
    const long step = g_.stride * kStep;
    const T along = at(along_, chosen_);
    crew_.spread(n_ - size_, [&, first = size_](int free) {
      const int k = first + free;
      at(entering, k) = column[k * step] - at(previous_, k) * along;
    });
    inverse().combine(size_, used_packs(), column, step, ratio());
    g_.template subtract<true>(size_, n_, packs_, &at(previous_, 0), along_, &at(entering, 0), effect_);
    return at(effect_, chosen_);
  }

  PROXFLOCK_INLINE void move(T amount) const {
    add_multiple(crew_, packs_, w_, -amount, effect_);
    add_multiple(crew_, used_packs(), v_, -amount, ratio());
  }

  PROXFLOCK_INLINE void pass_over() const {
    crew_.each(packs_, [&](int p) { along_[p] = Pack{}; });
  }
  PROXFLOCK_INLINE static void keep(int /*i*/, T /*force*/) {}
  PROXFLOCK_INLINE void push(int i, T force) {
    chosen_ = i;
    open();
    move(force);
    pass_over();
  }
  PROXFLOCK_INLINE static bool runs_off(T /*gain*/) { return false; }

  /// The free rows wait for `open` to be reflected.
  PROXFLOCK_INLINE void enlist(T sign, T multiplier, T amount, T curvature) {
    const Reflection reflect(at(entering_, size_), curvature);
    const T diagonal = reflect.inverse;
    const T share = 1 / curvature;
    const Array row = g_[size_];
    crew_.each(packs_, [&](int p) {
      const Pack effect = effect_[p];
      w_[p] -= amount * effect;
      left_[p] -= share * effect * effect;
      along_[p] = reflect(row[p], effect);
    });
    add_multiple(crew_, used_packs(), v_, -amount, ratio());
    const int place = vacancies_ > 0 ? whole(vacant_, --vacancies_) : size_;
    crew_.each(place_packs_, [&](int p) { inverse()[size_][p] = -diagonal * ratio()[p]; });
    once(crew_, [&] {
      const bool equality = pieces().is_equality(chosen_);
      inverse().at(size_, place) = diagonal;
      at(side_, place) = equality ? T{} : sign * root(at(squares_, chosen_));
      at(v_, place) = multiplier;
      at(margin_, chosen_) = kNever;
      whole(member_, place) = chosen_;
    });
    ++size_;
  }

  PROXFLOCK_INLINE T release(int place) {
    free_row(place);
    const T entry = g_.at(size_, chosen_);
    add_multiple(crew_, packs_, effect_, entry, g_[size_]);
    add_multiple(crew_, used_packs(), ratio(), -entry, inverse()[size_]);
    once(crew_, [&] {
      at(entering_, size_) = entry;
      at(v_, place) = at(ratio(), place) = 0;
    });
    return at(effect_, chosen_);
  }

  PROXFLOCK_INLINE void drop(int place) {
    free_row(place);
    const T amount = at(v_, place) / inverse().at(size_, place);
    add_multiple(crew_, used_packs(), v_, -amount, inverse()[size_]);
    add_multiple(crew_, packs_, w_, amount, g_[size_]);
    once(crew_, [&] { at(v_, place) = 0; });
  }

  /// After a search: visit(column, sign, change) with the changes of the multipliers that take away the
  /// active constraints' `excess(column, sign)`. An equality's sign is zero. Returns about how many
  /// tolerances of it they leave.
  template <class Excess, class Visit>
  PROXFLOCK_INLINE T correct(Excess excess, Visit visit) const {
    const int packs = used_packs();
    const Array off = ratio();
    const Array change = along_;
    crew_.each(packs, [&](int p) { off[p] = Pack{}; });
    crew_.each(packs, [&](int p) { change[p] = Pack{}; });
    for_places([&](int place, int i) {
      at(off, place) = static_cast<T>(excess(i, sign_at(place)));
      at(change, place) = magnitude(at(off, place)) / at(packs_of(kTableauTolerance), i);
    });
    const T worst = largest(crew_, packs, [&](int p) { return change[p]; });
    const TableauRows<Crew> S = inverse();
    for_count(size_, [&](int k) {
      once(crew_, [&, sum = dot(crew_, packs, S[k], off)] { at(entering_, k) = sum; });
    });
    S.combine(size_, packs, &at(entering_, 0), 1, change);
    for_places([&](int place, int i) { visit(i, sign_at(place), at(change, place)); });
    return worst * largest(crew_, packs, [&](int p) { return magnitude(change[p]); }) /
           (largest(crew_, packs, [&](int p) { return magnitude(v_[p]); }) + kTiny<T>);
  }

 private:
  static constexpr int kStep = Crew::kSize;
  static constexpr bool kSingle = sizeof(T) < sizeof(double);
  /// The rounding in a value, over the sizes of its column and of the cost's.
  static constexpr T kNoise = kSingle ? 0x1p-21 : 0x1p-48;
  /// A column at a smaller angle to the active ones depends on them.
  static constexpr T kDependent = kSingle ? 1e-4 : 1e-9;
  /// At a smaller angle a guess is left out.
  static constexpr T kSafeAngle = kSingle ? 1e-3 : 1e-5;
  /// Pricing trusts no smaller share of a column's square to be left.
  static constexpr T kLeastLeft = 1e-4;
  static constexpr T kNever = static_cast<T>(kInfinity);

  [[nodiscard]] PROXFLOCK_INLINE static T& at(Array packs, int i) { return Crew::at(packs, i); }
  [[nodiscard]] PROXFLOCK_INLINE static int& whole(Array packs, int i) {
    return reinterpret_cast<int*>(&at(packs, 0))[i];
  }
  [[nodiscard]] PROXFLOCK_INLINE static T root(T value) { return static_cast<T>(sqrt(double{value})); }
  [[nodiscard]] PROXFLOCK_INLINE Array packs_of(TableauInput which) const {
    return inputs_ + long{which} * packs_;
  }
  [[nodiscard]] PROXFLOCK_INLINE TableauRows<Crew> inverse() const { return g_.from_pack(packs_); }
  [[nodiscard]] PROXFLOCK_INLINE Array ratio() const { return effect_ + packs_; }
  [[nodiscard]] PROXFLOCK_INLINE int used_packs() const { return (size_ + vacancies_ + kStep - 1) / kStep; }

  [[nodiscard]] PROXFLOCK_INLINE double sign_at(int place) const {
    return only(at(side_, place) > 0, 1.0) - only(at(side_, place) < 0, 1.0);
  }

  /// The chosen spring's stretch is one more variable, which gets its row when it is first needed.
  PROXFLOCK_INLINE void add_spring() {
    crew_.each(packs_, [&](int p) { g_[n_][p] = Pack{}; });
    once(crew_, [&] {
      T& compliance = pieces().at(kCompliance, chosen_);
      g_.at(n_, chosen_) = root(compliance);
      compliance = at(entering_, n_) = 0;
    });
    ++n_;
  }

  [[nodiscard]] PROXFLOCK_INLINE Offer<T> offer(bool upper) const {
    const T sign = upper ? 1 : -1;
    return {chosen_, sign,
            sign * (at(w_, chosen_) - at(packs_of(upper ? kTableauUpper : kTableauLower), chosen_))};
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

  /// Reflects the active rows so that the last one moves this place's constraint alone, and frees that row.
  PROXFLOCK_INLINE void free_row(int place) {
    const int packs = packs_ + used_packs();
    const TableauRows<Crew> S = inverse();
    const Array sum = spare_;
    crew_.spread(size_, [&](int k) { at(previous_, k) = S.at(k, place); });
    g_.combine(size_, packs, &at(previous_, 0), 1, sum);
    --size_;
    const Reflection reflect(at(previous_, size_), at(sum + packs_, place));
    crew_.each(packs, [&](int p) { sum[p] = reflect(g_[size_][p], sum[p]); });
    g_.template subtract<false>(0, size_, packs, &at(previous_, 0), sum);
    crew_.spread(size_, [&](int k) { S.at(k, place) = 0; });
    crew_.each(packs_, [&](int p) { left_[p] += g_[size_][p] * g_[size_][p]; });
    once(crew_, [&] {
      const int i = whole(member_, place);
      at(entering_, size_) = at(side_, place) = 0;
      at(margin_, i) = at(packs_of(kTableauTolerance), i) + noise_ * root(at(squares_, i));
      whole(member_, place) = -1;
      whole(vacant_, vacancies_) = place;
    });
    ++vacancies_;
  }

  Crew crew_{};
  int n_ = 0;
  int count_ = 0;
  int order_ = 0;
  bool soft_ = false;
  int packs_ = 0;
  int place_packs_ = 0;
  TableauRows<Crew> g_{};
  T* factor_ = nullptr;
  // By column.
  Array inputs_{};
  Array w_{};
  Array squares_{};
  Array left_{};    ///< The free rows' part of the squares.
  Array margin_{};  ///< The tolerance, with rounding. Infinite for an active constraint.
  // Whole rows.
  Array effect_{};
  Array along_{};  ///< Free row k has yet to lose this times entry k of `entering_`.
  Array spare_{};
  // By place. A vacant one has the member -1, and zeros.
  Array v_{};
  Array side_{};  ///< The column's norm with the multiplier's sign; zero for an equality.
  Array member_{};
  Array vacant_{};
  // By row.
  Array entering_{};
  Array previous_{};

  int size_ = 0;
  int vacancies_ = 0;
  int chosen_ = 0;
  T noise_ = 0;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
