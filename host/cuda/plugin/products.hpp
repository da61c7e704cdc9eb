// The verdict's products with the shared, scaled P and A, for a whole window at once, by cuSPARSE.
#pragma once

#include <array>

#include "host/cuda/interface.hpp"
#include "host/cuda/plugin/libraries.hpp"
#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {

class WindowProducts {
 public:
  /// `host` has the tables that `device` has on the device.
  WindowProducts(const kernels::Plan& host, const kernels::Plan& device);

  /// Takes the matrices' values from a prepared common workspace.
  void renew(double* common, cudaStream_t stream);
  /// Forms Ax, A'y and Px where `measure` looks for them.
  void multiply(const Window& window, cudaStream_t stream);

 private:
  struct Product {
    RowMatrix matrix;
    const int* slots;
    int source;  ///< Offsets in a workspace, like the next two.
    int in;
    int out;
    DeviceBuffer values;
  };

  int workspace_size_;
  std::array<Product, 3> products_;
  SharedProduct library_;
};

}  // namespace proxflock::cuda
