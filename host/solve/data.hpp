// Makes and updates the checked form of a batch.
#pragma once

#include <array>
#include <bitset>
#include <cstdint>
#include <vector>

#include "host/device/backend.hpp"

namespace proxflock {

/// Views the caller's arrays. Throws where they or the options are bad.
/// Where a P on a device must stay `unseen`, each instance shows for itself whether it is an upper triangle.
[[nodiscard]] Data view_data(const Batch& batch, const Options& options, bool unseen = false);
/// Likewise without the traits, so that a plan folds no row and presolves nothing.
[[nodiscard]] Data view_unsurveyed(const Batch& batch, const Options& options, bool unseen);

/// Data that owns its patterns and its host arrays.
class OwnedData {
 public:
  using Changed = std::bitset<kArrayCount>;

  OwnedData(const Batch& batch, const Options& options);
  OwnedData(const OwnedData&) = delete;
  OwnedData& operator=(const OwnedData&) = delete;
  OwnedData(OwnedData&&) = delete;
  OwnedData& operator=(OwnedData&&) = delete;
  ~OwnedData() = default;

  [[nodiscard]] const Data& data() const { return data_; }

  /// An update that has been checked, and still views the caller's arrays.
  struct Pending {
    Data data;
    Changed changed;
    bool needs_plan = false;
  };

  /// Throws where the update is bad, and changes nothing.
  [[nodiscard]] Pending check(const Batch& changes, const Options& options) const;
  /// The same for options that need a new plan.
  [[nodiscard]] Pending check(const Options& options) const;
  /// Copies the new arrays. Where memory runs out it throws, and changes nothing.
  void commit(Pending&& update, const Options& options);

 private:
  struct PatternStore {
    std::vector<std::int32_t> column_starts;
    std::vector<std::int32_t> row_indices;

    void adopt(Pattern& pattern);
  };

  struct ArrayStore {
    std::vector<double> values;
    std::vector<double> slope;
    PatternStore slope_pattern;
  };

  Data data_;
  PatternStore p_pattern_;
  PatternStore a_pattern_;
  PatternStore g_pattern_;
  std::vector<std::int32_t> cones_;
  std::array<ArrayStore, kArrayCount> stores_;
};

}  // namespace proxflock
