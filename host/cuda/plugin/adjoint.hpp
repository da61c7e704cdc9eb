// The plug-in's part of a backward pass: it chooses the tiles, and launches.
#pragma once

#include <driver_types.h>

#include "host/cuda/interface.hpp"

namespace proxflock::cuda {

void queue_adjoint(const AdjointCall& call, cudaStream_t stream);

}  // namespace proxflock::cuda
