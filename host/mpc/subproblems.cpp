#include "host/mpc/subproblems.hpp"

#include <numeric>

namespace proxflock::mpc {

Subproblems::Subproblems(const Loop& loop, Index width)
    : loop_(loop),
      qp_(loop.problem().formulation()),
      width_(width),
      cost_(loop.device(), loop.shape().count, loop.shape().variables),
      q_(loop.device(), loop.shape().count, loop.shape().variables),
      ones_(Buffer<double>::copy_of(loop.device(), std::vector<double>(width, 1))),
      changes_(loop.problem().arrays()) {
  std::vector<std::int32_t> starts(qp_.P.values.size + 1);
  std::vector<std::int32_t> columns(width);
  for (Index j = 0; j < width; ++j) {
    starts[qp_.P.starts[j + 1]] = 1;  // A column of the upper triangle ends with its diagonal.
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::iota(columns.begin(), columns.end(), 0);
  diagonal_starts_ = Indices::copy_of(loop.device(), starts);
  diagonal_columns_ = Indices::copy_of(loop.device(), columns);
  loop.problem().q().expand_into(cost_.vectors());
  loop.problem().q().expand_into(q_.vectors());
  if (!changes_.l.slope && !changes_.u.slope && !changes_.h.slope) {
    changes_.theta = {};
  }
}

void Subproblems::set_steps(batch::Vectors rho, bool same) {
  const bool is_shared = same && !qp_.P.values.varies();
  const Index count = is_shared ? 1 : loop_.shape().count;
  if (P_.array().count != count) {
    P_ = Table(loop_.device(), count, qp_.P.values.size);
  }
  loop_.device().run({count, P_.width(),
                      batch::AffineMap{.out = P_.vectors(),
                                       .base = loop_.problem().P_values().vectors(),
                                       .in = rho,
                                       .values = {ones_.data(), 0},
                                       .row_starts = diagonal_starts_.data(),
                                       .columns = diagonal_columns_.data()}});
  if (is_shared) {
    shared_P_ = P_.download();
  }
  changes_.P = {
      .pattern = csc_pattern(qp_.layout.variables, qp_.layout.variables, qp_.P.starts, qp_.P.indices),
      .values = qp_.rounded(is_shared ? shared(shared_P_) : P_.array())};
}

void Subproblems::solve(batch::Vectors pull) {
  loop_.device().run(
      {loop_.shape().count, width_,
       batch::Combine{.out = q_.vectors(), .alpha = 1, .a = cost_.vectors(), .beta = 1, .b = pull}});
  changes_.q = q_.array();
  const Start start = solver_ ? loop_.answers().start() : loop_.start();
  if (solver_) {
    solver_->update(changes_);
  } else {
    Options options = loop_.options();
    options.kkt = options.kkt == Kkt::shared ? Kkt::automatic : options.kkt;  // P may come to vary.
    solver_.emplace(changes_, options);
  }
  changes_ = {};
  solver_->solve(start, loop_.answers().view());
}

}  // namespace proxflock::mpc
