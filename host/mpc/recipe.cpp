#include "host/mpc/recipe.hpp"

#include "host/cpu/backend.hpp"
#include "host/mpc/buffer.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::mpc {

Recipe::Recipe(const System& system, Index size, const std::vector<Term>& terms) : size_(size), depth_(1) {
  std::vector<Index> counts(size);
  for (const Term& term : terms) {
    depth_ = std::max(depth_, ++counts[term.entry]);
  }
  terms_.resize(size * depth_);
  std::ranges::fill(counts, 0);
  const auto fields = system.fields();
  for (const Term& term : terms) {
    Index source = 0;
    if (term.field != nullptr) {
      const std::size_t number = std::ranges::find(fields, term.field) - fields.begin();
      source = 1 + std::ranges::find(sources_, number) - sources_.begin();
      if (source > std::ssize(sources_)) {
        sources_.push_back(number);
      }
    }
    terms_[(size * counts[term.entry]++) + term.entry] = {static_cast<std::int32_t>(source),
                                                          static_cast<std::int32_t>(term.place), term.factor};
  }
}

std::vector<Recipe::Term> Recipe::terms(const System& system) const {
  const auto fields = system.fields();
  std::vector<Term> listed;
  for (Index k = 0; k < std::ssize(terms_); ++k) {
    if (const auto [source, place, factor] = terms_[k]; factor != 0) {
      listed.push_back({k % size_, factor, source > 0 ? fields.at(sources_[source - 1]) : nullptr, place});
    }
  }
  return listed;
}

bool Recipe::makes_the_same(const System& system, const System& other) const {
  return std::ranges::all_of(sources_, [&](std::size_t k) {
    return system.fields().at(k)->values.is(other.fields().at(k)->values);
  });
}

Field Recipe::make(const System& system, Device& device) const {
  if (depth_ == 0) {
    return {};
  }
  const auto fields = system.fields();
  Field made{.size = size_, .given = true};
  for (const std::size_t k : sources_) {
    made.scenarios = fields.at(k)->varies() ? fields.at(k)->scenarios : made.scenarios;
  }
  const Index count = made.varies() ? made.scenarios : 1;
  const std::shared_ptr<Device> maker = made.varies() ? device.shared_from_this() : make_cpu_device(1);
  if (maker->memory() == Memory::host) {
    require_memory(static_cast<double>(size_) * static_cast<double>(count) * sizeof(double),
                   "the QP of every scenario");
  }
  made.values = Values(*maker, count * size_);
  const auto terms = Buffer<batch::Assemble::Term>::view_of(*maker, terms_);
  const Values one(std::vector{1.0});
  batch::Assemble assemble{made.on(*maker), terms.data(), depth_, size_, {{one.on(*maker), 0}}};
  std::ranges::transform(sources_, &assemble.sources[1],
                         [&](std::size_t k) { return fields.at(k)->on(*maker); });
  maker->run({count, size_, assemble});
  return made;
}

}  // namespace proxflock::mpc
