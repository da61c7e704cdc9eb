#include "host/cuda/plugin/products.hpp"

#include "kernels/cuda/batch.hpp"

namespace proxflock::cuda {

WindowProducts::WindowProducts(const kernels::Plan& host, const kernels::Plan& device)
    : workspace_size_(host.layout.size) {
  using kernels::Vector;
  const auto at = [&](Vector vector) { return host.layout.offset[static_cast<int>(vector)]; };
  const auto product = [&](kernels::Lists kernels::Plan::* lists, int rows, int columns, Vector source,
                           int in, int out) {
    const int entries = (host.*lists).start[rows];
    DeviceBuffer values;
    values.reserve(entries * sizeof(double));
    const RowMatrix matrix{
        rows, columns, entries, (device.*lists).start, (device.*lists).index, values.as<double>()};
    return Product{matrix, (device.*lists).slot, at(source), in, out, std::move(values)};
  };
  const int n = host.n;
  products_ = {
      product(&kernels::Plan::a_rows, host.m, n, Vector::a, at(Vector::value), at(Vector::value) + n),
      product(&kernels::Plan::a_columns, n, host.m, Vector::a, at(Vector::multiplier) + n,
              at(Vector::residual)),
      product(&kernels::Plan::p_columns, n, n, Vector::p, at(Vector::value), at(Vector::px))};
}

void WindowProducts::renew(double* common, cudaStream_t stream) {
  for (const Product& product : products_) {
    const batch::Gather gather{.out = {product.values.as<double>(), 0},
                               .in = {common + product.source, 0},
                               .entries = product.slots};
    check(launch_operation({1, product.matrix.entries, gather}, stream), "gathering the shared matrices");
  }
}

void WindowProducts::multiply(const Window& window, cudaStream_t stream) {
  const int lanes = window.shape.lanes();
  const int tiles = window.shape.tiles(window.slots);
  const std::int64_t tile_stride = std::int64_t{workspace_size_} * lanes;
  const auto vectors = [&](int offset) {
    return VectorBatch{window.workspace + (std::int64_t{offset} * lanes), tiles * lanes, lanes, tile_stride};
  };
  for (const Product& product : products_) {
    const VectorBatch out = vectors(product.out);
    if (product.matrix.entries > 0) {
      library_.multiply(product.matrix, vectors(product.in), 0, out, stream);
    } else {
      const batch::Combine zero{.out = {out.data, tile_stride}};
      check(launch_operation({tiles, std::int64_t{product.matrix.rows} * lanes, zero}, stream),
            "an empty product");
    }
  }
}

}  // namespace proxflock::cuda
