#include "host/mpc/values.hpp"

#include <utility>

#include "host/cpu/backend.hpp"

namespace proxflock::mpc {
namespace {

/// Memory that keeps its device alive.
struct Block {
  std::shared_ptr<Device> device;
  double* data;

  Block(std::shared_ptr<Device> owner, std::size_t size)
      : device(std::move(owner)), data(static_cast<double*>(device->allocate(size * sizeof(double)))) {}
  Block(const Block&) = delete;
  Block(Block&&) = delete;
  Block& operator=(const Block&) = delete;
  Block& operator=(Block&&) = delete;

  ~Block() {
    try {
      // Memory lasts until its own device's last call, and others on the stream may have read it since.
      device->copy_within(nullptr, nullptr, 0);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the next call reports it.
    }
    device->release(data);
  }
};

}  // namespace

struct Values::Store {
  double* host = nullptr;  ///< Into one of the next two, once they are on the host.
  std::vector<double> given;
  std::unique_ptr<Block> on_host, on_gpu;
};

Values::Values(std::vector<double> host) : store_(std::make_shared<Store>()), size_(host.size()) {
  store_->given = std::move(host);
  store_->host = store_->given.data();
}

Values::Values(Device& device, Index size) : store_(std::make_shared<Store>()), size_(size) {
  const bool host = device.memory() == Memory::host;
  (host ? store_->on_host : store_->on_gpu) = std::make_unique<Block>(device.shared_from_this(), size_);
  store_->host = host ? store_->on_host->data : nullptr;
}

Device* Values::gpu() const { return store_ && store_->on_gpu ? store_->on_gpu->device.get() : nullptr; }

bool Values::is_on_host() const { return size_ == 0 || store_->host != nullptr; }

const double* Values::data() const {
  if (!is_on_host()) {
    store_->on_host = std::make_unique<Block>(make_cpu_device(1), size_);
    gpu()->copy_out(store_->on_host->data, store_->on_gpu->data, size_ * sizeof(double));
    store_->host = store_->on_host->data;
  }
  return size_ == 0 ? nullptr : store_->host;
}

double* Values::on(Device& device) const {
  if (size_ == 0 || device.memory() == Memory::host) {
    return const_cast<double*>(data());
  }
  if (gpu() == nullptr || gpu()->name() != device.name()) {
    auto copy = std::make_unique<Block>(device.shared_from_this(), size_);
    device.copy_in(copy->data, data(), size_ * sizeof(double));
    store_->on_gpu = std::move(copy);
  }
  return store_->on_gpu->data;
}

}  // namespace proxflock::mpc
