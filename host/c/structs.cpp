#include "host/c/structs.hpp"

namespace proxflock::c {
namespace {

proxflock_options default_options() {
  const Options usual;
  return {.eps_abs = usual.eps_abs,
          .eps_rel = usual.eps_rel,
          .time_limit = usual.time_limit,
          .firm_rows = usual.firm_rows,
          .firm_cones = usual.firm_cones,
          .max_iterations = usual.max_iterations,
          .threads = usual.threads,
          .keep_previous = usual.keep_previous,
          .polish = usual.polish,
          .widen_tolerances = usual.widen_tolerances,
          .wait = usual.wait};
}

}  // namespace

Memory memory_of(std::string_view name, proxflock_memory memory) {
  if (memory != PROXFLOCK_HOST && memory != PROXFLOCK_DEVICE) {
    refuse(name, "expected the memory PROXFLOCK_HOST or PROXFLOCK_DEVICE, got " + std::to_string(memory));
  }
  return memory == PROXFLOCK_HOST ? Memory::host : Memory::device;
}

proxflock_options read_options(const proxflock_options* given) {
  const proxflock_options options = given == nullptr ? default_options() : read_struct("options", given);
  if (options.max_iterations == 0 && options.time_limit == 0) {
    refuse("options", "zeros are not the defaults; call proxflock_options_init first");
  }
  return options;
}

Options options_of(const proxflock_options& given) {
  Options options{.device = given.device == nullptr ? "" : given.device,
                  .eps_abs = given.eps_abs,
                  .eps_rel = given.eps_rel,
                  .max_iterations = given.max_iterations,
                  .time_limit = given.time_limit,
                  .threads = given.threads,
                  .firm_rows = given.firm_rows,
                  .keep_previous = given.keep_previous != 0,
                  .polish = given.polish != 0,
                  .stream = given.stream,
                  .widen_tolerances = given.widen_tolerances != 0,
                  .wait = given.wait != 0,
                  .firm_cones = given.firm_cones};
  const auto choose = [](auto& choice, const char* name, auto parse) {
    choice = name == nullptr ? choice : parse(name);
  };
  choose(options.method, given.method, parse_method);
  choose(options.kkt, given.kkt, parse_kkt);
  choose(options.on_infeasible, given.on_infeasible, parse_on_infeasible);
  if (given.progress != nullptr) {
    options.progress = [callback = given.progress, context = given.context](Index finished, Index total) {
      if (callback(context, finished, total) != 0) {
        throw Cancelled();
      }
    };
  }
  return options;
}

}  // namespace proxflock::c

proxflock_error proxflock_options_init(proxflock_options* options, size_t size) {
  using namespace proxflock::c;
  return guarded([&] {
    write_struct(default_options(), &required("options", options),
                 checked_size<proxflock_options>("options", size));
  });
}
