#include "host/cuda/plugin/transfer.hpp"

#include <algorithm>
#include <utility>

namespace proxflock::cuda {
namespace {

/// Enough for all of the host's threads to copy.
constexpr std::size_t kPieceBytes = std::size_t{16} << 20;

}  // namespace

void Stopwatch::start(cudaStream_t stream) {
  finish();
  record(start_, stream);
}

void Stopwatch::stop(cudaStream_t stream) {
  record(end_, stream);
  pending_ = true;
}

void Stopwatch::finish() {
  if (pending_) {
    synchronise(end_);
    count_finished();
  }
}

void Stopwatch::count_finished() {
  if (std::exchange(pending_, false)) {
    seconds_ += seconds_between(start_, end_);
  }
}

double Stopwatch::take() {
  pending_ = false;
  return std::exchange(seconds_, 0);
}

void Transfer::add(void* to, const void* from, std::size_t bytes) {
  constexpr std::size_t kAlignment = 256;
  for (std::size_t done = 0; done < bytes;) {
    const std::size_t part = std::min(bytes - done, kPieceBytes - (staged_bytes_ % kPieceBytes));
    copies_.push_back({static_cast<std::byte*>(to) + done, static_cast<const std::byte*>(from) + done, part,
                       staged_bytes_});
    staged_bytes_ += (part + kAlignment - 1) / kAlignment * kAlignment;
    done += part;
  }
}

void Transfer::start(const SolveCall& call) {
  if (copies_.empty()) {
    return;
  }
  staging_.reserve(staged_bytes_);
  const bool upwards = direction_ == Direction::to_device;
  std::size_t piece = 0;
  stopwatch_.start(stream());
  for (const Copy& one : copies_) {
    std::byte* staged = staging_.data() + one.offset;
    if (upwards) {
      call.copy(staged, one.from, one.bytes, call.threads);
    } else if (one.offset / kPieceBytes > piece) {
      if (arrivals_.size() == piece) {
        arrivals_.push_back(make_event());
      }
      record(arrivals_[piece++], stream());
    }
    copy(upwards ? one.to : staged, upwards ? staged : one.from, one.bytes, stream());
  }
  stopwatch_.stop(stream());
}

void Transfer::finish(const SolveCall& call) {
  for (const Copy& one : copies_) {
    if (direction_ == Direction::to_host) {
      if (one.offset % kPieceBytes == 0) {
        const bool last = one.offset + kPieceBytes >= staged_bytes_;
        last ? stopwatch_.finish() : synchronise(arrivals_[one.offset / kPieceBytes]);
      }
      call.copy(one.to, staging_.data() + one.offset, one.bytes, call.threads);
    }
  }
  stopwatch_.finish();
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
