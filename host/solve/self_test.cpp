#include "host/solve/self_test.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <random>
#include <sstream>

#include "host/solve/device_choice.hpp"
#include "proxflock/devices.hpp"
#include "proxflock/problem.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

/// Both devices solve to 1e-8, and the problems are well conditioned but for near ties in the active set.
constexpr double kAgreement = 1e-4;

enum Feature : std::uint8_t {
  kPlain = 0,
  kSharedMatrices = 1,
  kAffine = 2,
  kTerms = 4,
  kWarm = 8,
  kRelax = 16,
  kCones = 32
};

/// How many instances a case has. None fills its last warp.
enum class Size : std::uint8_t {
  few,     ///< A block for each.
  wide,    ///< More than the device has blocks, so that they queue.
  chunks,  ///< More than it takes at a time.
};

struct Case {
  const char* name;
  int variables;
  Size size;
  Method method;
  Kkt kkt;
  unsigned features;
};

// The sizes reach each variant on every device: 6 variables get a thread, 40 a block, and 176 are past the
// largest shared memory for the dense solver.
constexpr std::size_t kQuickCases = 3;
constexpr Case kCases[] = {
    {"tiny, dense, interior", 6, Size::few, Method::interior, Kkt::dense, kPlain},
    {"sparse, interior", 40, Size::few, Method::interior, Kkt::sparse, kPlain},
    {"shared reduction", 40, Size::few, Method::automatic, Kkt::shared, kSharedMatrices},
    {"dense, newton, warm", 40, Size::few, Method::newton, Kkt::dense, kWarm},
    {"affine data", 40, Size::few, Method::automatic, Kkt::automatic, kSharedMatrices | kAffine},
    {"soft rows and l1, interior", 40, Size::few, Method::interior, Kkt::automatic, kTerms},
    {"pvm", 40, Size::few, Method::pvm, Kkt::sparse, kPlain},
    {"relaxation", 6, Size::few, Method::automatic, Kkt::automatic, kRelax},
    {"large, dense, interior", 176, Size::few, Method::interior, Kkt::dense, kPlain},
    {"cones, sparse, warm", 40, Size::few, Method::automatic, Kkt::sparse, kCones | kWarm},
    {"cones, dense, pvm", 24, Size::few, Method::pvm, Kkt::dense, kCones},
    {"wide: tiny cones, warm", 6, Size::wide, Method::automatic, Kkt::automatic, kCones | kWarm},
    {"wide: tiny, sparse, newton", 6, Size::wide, Method::newton, Kkt::sparse, kPlain},
    {"wide: tiny, shared reduction", 6, Size::wide, Method::automatic, Kkt::shared, kSharedMatrices},
    {"wide: soft rows and l1, newton", 6, Size::wide, Method::newton, Kkt::automatic, kTerms},
    {"wide: dense, pivoting", 24, Size::wide, Method::automatic, Kkt::dense, kPlain},
    {"wide: dense, interior", 24, Size::wide, Method::interior, Kkt::dense, kPlain},
    {"wide: shared matrices, warm", 40, Size::wide, Method::interior, Kkt::sparse, kSharedMatrices | kWarm},
    {"wide: automatic stages, warm", 40, Size::wide, Method::automatic, Kkt::automatic, kWarm},
    {"chunks: affine data, warm", 6, Size::chunks, Method::automatic, Kkt::automatic,
     kSharedMatrices | kAffine | kWarm},
};

int count_of(Size size, const cuda::Properties& device) {
  constexpr int kFew = 3;
  constexpr int kMostBlocks = 16;
  const int each = size == Size::chunks ? cuda::kTinyChunkForMultiprocessor : 2 * kMostBlocks;
  return kFew + (size == Size::few ? 0 : device.multiprocessors * each);
}

/// Strictly convex QPs on a banded pattern, whose first row is an equality. The last instance has a NaN, and
/// the one before has a row that no x within its bounds can satisfy.
class Example {
 public:
  Example(const Case& what, int count)
      : what_(what), count_(count), n_(what.variables), m_(what.variables / 2) {
    const int matrices = has(kSharedMatrices) ? 1 : count;
    P_ = banded(n_, matrices,
                [&](int i, int j) { return i == j ? 2 + draw() : (i + 1 == j ? 0.3 * draw() : 0); });
    A_ = banded(m_, matrices,
                [&](int i, int j) { return j >= 2 * i && j < (2 * i) + 3 ? 1 + (0.5 * draw()) : 0; });
    q_ = vector(count * n_, 0, 3);
    lower_ = vector(count * m_, -0.5, 0.3);
    upper_ = vector(count * m_, 0.5, 0.3);
    for (int k = 0; k < count; ++k) {
      lower_[k * m_] = upper_[k * m_];
    }
    lower_[((count - 2) * m_) + 1] = 5;
    upper_[((count - 2) * m_) + 1] = 6;
    theta_ = vector(count * 2, 0, 1);
    slope_ = vector(n_ * 2, 0, 1);
    q_.back() = theta_.back() = std::numeric_limits<double>::quiet_NaN();
    if (has(kCones)) {
      add_balls(matrices);
    }
  }

  [[nodiscard]] Result solve_on(const std::string& device) const {
    const Options options{.method = what_.method,
                          .device = device,
                          .kkt = what_.kkt,
                          .on_infeasible = has(kRelax) ? OnInfeasible::relax : OnInfeasible::certify};
    Solver solver(batch(), options);
    Result result = solver.solve();
    if (!has(kWarm)) {
      return result;
    }
    solver.update({.lb = constant(-0.9)});
    return solver.solve(previous);
  }

 private:
  [[nodiscard]] bool has(Feature feature) const { return (what_.features & feature) != 0; }

  /// Uniform in [-1, 1], and the same with every standard library.
  double draw() { return (2 * static_cast<double>(random_()) / std::minstd_rand::max()) - 1; }

  std::vector<double> vector(int size, double centre, double spread) {
    std::vector<double> values(size);
    std::ranges::generate(values, [&] { return centre + (spread * draw()); });
    return values;
  }

  /// The nonzero entries of `copies` matrices, with their values one after another.
  template <class Entry>
  SparseMatrix banded(int rows, int copies, Entry entry) {
    SparseMatrix matrix{.rows = rows, .columns = n_};
    for (int j = 0; j < copies * n_; ++j) {
      for (int i = 0; i < rows; ++i) {
        if (const double value = entry(i, j % n_); value != 0) {
          matrix.values.push_back(value);
          matrix.row_indices.insert(matrix.row_indices.end(), j < n_ ? 1 : 0, i);
        }
      }
      matrix.column_starts.insert(matrix.column_starts.end(), j < n_ ? 1 : 0,
                                  static_cast<int>(matrix.values.size()));
    }
    return matrix;
  }

  /// Keeps each of a few groups of variables in a ball.
  void add_balls(int matrices) {
    const int group = std::max(n_ / 4, 2);
    cones_.assign(n_ / group, group + 1);
    h_.resize(n_ + cones_.size());
    for (std::size_t head = 0; head < h_.size(); head += group + 1) {
      h_[head] = 0.6 * std::sqrt(group);
    }
    G_ = banded(static_cast<int>(h_.size()), matrices,
                [&](int i, int j) { return i == j + (j / group) + 1 ? 1 + (0.1 * draw()) : 0; });
  }

  [[nodiscard]] Batch batch() const {
    const auto matrix = [&](const SparseMatrix& values) {
      return has(kSharedMatrices) ? shared(values) : batched(values.pattern(), values.values, count_);
    };
    Batch batch{.P = matrix(P_),
                .q = batched(q_, count_),
                .A = matrix(A_),
                .l = batched(lower_, count_),
                .u = batched(upper_, count_),
                .lb = constant(-1),
                .ub = constant(1)};
    if (has(kAffine)) {
      batch.q = affine(std::span(q_).first(n_), dense_pattern(n_, 2), slope_);
      batch.theta = batched(theta_, count_);
    }
    if (has(kTerms)) {
      batch.l1 = constant(0.5);
      batch.soft_linear = constant(2);
      batch.soft_quadratic = constant(1);
    }
    if (has(kCones)) {
      batch.G = matrix(G_);
      batch.h = shared(h_);
      batch.cones = cones_;
    }
    return batch;
  }

  Case what_;
  int count_;
  int n_;
  int m_;
  std::minstd_rand random_;
  SparseMatrix P_, A_, G_;
  std::vector<double> q_, lower_, upper_, theta_, slope_, h_;
  std::vector<std::int32_t> cones_;
};

void compare(const Result& found, const Result& expected, SelfTestCase& outcome) {
  std::ostringstream failure;
  for (Index k = 0; k < expected.shape.count && failure.view().empty(); ++k) {
    if (found.status[k] != expected.status[k]) {
      failure << "instance " << k << " is " << to_string(found.status[k]) << ", and "
              << to_string(expected.status[k]) << " on the CPU";
    }
  }
  for (std::size_t j = 0; j < expected.x.size(); ++j) {
    const double difference = std::isnan(expected.x[j]) ? 0 : std::abs(found.x[j] - expected.x[j]);
    outcome.difference = std::isnan(difference) ? difference : std::max(outcome.difference, difference);
  }
  if (failure.view().empty() && !(outcome.difference <= kAgreement)) {
    failure << "x differs from the CPU's by " << outcome.difference;
  }
  outcome.failure = failure.str();
}

SelfTestCase run(const Case& what, const cuda::Gpu& gpu) {
  SelfTestCase outcome{.name = what.name, .instances = count_of(what.size, gpu.properties)};
  try {
    const Example sample(what, static_cast<int>(outcome.instances));
    const Result found = sample.solve_on(gpu.name());
    outcome.variant = found.info.instruction_set;
    compare(found, sample.solve_on("cpu"), outcome);
  } catch (const std::runtime_error& error) {
    outcome.failure = error.what();
  }
  return outcome;
}

}  // namespace

std::string cuda::quick_check(const Gpu& gpu) {
  for (const Case& what : std::span(kCases).first(kQuickCases)) {
    if (const SelfTestCase outcome = run(what, gpu); !outcome.failure.empty()) {
      return outcome.name + ": " + outcome.failure;
    }
  }
  return {};
}

bool self_test(const std::string& device, const std::function<void(const SelfTestCase&)>& report) {
  return self_test(device, report, true);
}

bool self_test(const std::string& device, const std::function<void(const SelfTestCase&)>& report,
               bool chunks) {
  const DeviceChoice choice = choose_device(device, nullptr, 0, 0);
  if (!choice.gpu) {
    throw std::invalid_argument(R"(device: expected "cuda" or "cuda:N", got ")" + device + '"');
  }
  bool passed = true;
  for (const Case& what : kCases) {
    if (what.size == Size::chunks && !chunks) {
      continue;
    }
    const SelfTestCase outcome = run(what, *choice.gpu);
    passed = passed && outcome.failure.empty();
    report(outcome);
  }
  return passed;
}

}  // namespace proxflock
