#include "host/cuda/plugin/transfer.hpp"

#include <utility>

namespace proxflock::cuda {

void Stopwatch::start(cudaStream_t stream) {
  finish();
  record(start_, stream);
}

void Stopwatch::stop(cudaStream_t stream) {
  record(end_, stream);
  pending_ = true;
}

void Stopwatch::finish() {
  if (std::exchange(pending_, false)) {
    synchronise(end_);
    seconds_ += seconds_between(start_, end_);
  }
}

bool Stopwatch::try_to_finish() {
  if (pending_ && has_happened(end_)) {
    pending_ = false;
    seconds_ += seconds_between(start_, end_);
  }
  return !pending_;
}

double Stopwatch::take() {
  pending_ = false;
  return std::exchange(seconds_, 0);
}

void Transfer::add(void* to, const void* from, std::size_t bytes) {
  constexpr std::size_t kAlignment = 256;
  if (bytes > 0) {
    copies_.push_back({to, from, bytes, staged_bytes_});
    staged_bytes_ += (bytes + kAlignment - 1) / kAlignment * kAlignment;
  }
}

void Transfer::start(const SolveCall& call) {
  if (copies_.empty()) {
    return;
  }
  staging_.reserve(staged_bytes_);
  const bool upwards = direction_ == Direction::to_device;
  for (const Copy& one : copies_) {
    if (upwards) {
      call.copy(staging_.data() + one.offset, one.from, one.bytes, call.threads);
    }
  }
  stopwatch_.start(stream());
  for (const Copy& one : copies_) {
    std::byte* staged = staging_.data() + one.offset;
    copy(upwards ? one.to : staged, upwards ? staged : one.from, one.bytes, stream());
  }
  stopwatch_.stop(stream());
}

void Transfer::finish(const SolveCall& call) {
  stopwatch_.finish();
  for (const Copy& one : copies_) {
    if (direction_ == Direction::to_host) {
      call.copy(one.to, staging_.data() + one.offset, one.bytes, call.threads);
    }
  }
  copies_.clear();
  staged_bytes_ = 0;
}

void Transfer::abandon() noexcept {
  drain(stream());
  stopwatch_.take();
  copies_.clear();
  staged_bytes_ = 0;
}

}  // namespace proxflock::cuda
