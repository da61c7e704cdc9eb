// The CPU back end: vector lanes on OpenMP threads.
#pragma once

#include "host/backend.hpp"

namespace proxflock {

[[nodiscard]] std::unique_ptr<Backend> make_cpu_backend(const Data& data, const Options& options,
                                                        bool reused);

}  // namespace proxflock
