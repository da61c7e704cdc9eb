#include "host/c/errors.hpp"

#include <array>
#include <new>

#include "proxflock/solver.hpp"

namespace proxflock::c {
namespace {

// Fixed, so that a lack of memory can be reported.
thread_local std::array<char, 1024> last_error{};

proxflock_error record(proxflock_error code, const char* text) noexcept {
  copy_text(text, last_error);
  return code;
}

static_assert(PROXFLOCK_SOLVED == static_cast<int>(Status::solved) &&
              PROXFLOCK_INFEASIBLE == static_cast<int>(Status::infeasible) &&
              PROXFLOCK_UNBOUNDED == static_cast<int>(Status::unbounded) &&
              PROXFLOCK_RELAXED == static_cast<int>(Status::relaxed) &&
              PROXFLOCK_ITERATION_LIMIT == static_cast<int>(Status::iteration_limit) &&
              PROXFLOCK_TIME_LIMIT == static_cast<int>(Status::time_limit) &&
              PROXFLOCK_NUMERICAL_ERROR == static_cast<int>(Status::numerical_error) &&
              PROXFLOCK_NONCONVEX == static_cast<int>(Status::nonconvex) &&
              PROXFLOCK_INVALID_DATA == static_cast<int>(Status::invalid_data));

}  // namespace

void refuse(std::string_view name, const std::string& reason) {
  throw std::invalid_argument(std::string(name) + ": " + reason);
}

void copy_text(std::string_view text, std::span<char> to) noexcept {
  to[text.copy(to.data(), to.size() - 1)] = '\0';
}

proxflock_error record_error() noexcept {
  try {
    throw;
  } catch (const std::invalid_argument& error) {
    return record(PROXFLOCK_ERROR_ARGUMENT, error.what());
  } catch (const MemoryError& error) {
    return record(PROXFLOCK_ERROR_MEMORY, error.what());
  } catch (const std::bad_alloc&) {
    return record(PROXFLOCK_ERROR_MEMORY, "out of memory");
  } catch (const DeviceError& error) {
    return record(PROXFLOCK_ERROR_DEVICE, error.what());
  } catch (const BusyError& error) {
    return record(PROXFLOCK_ERROR_BUSY, error.what());
  } catch (const Cancelled& error) {
    return record(PROXFLOCK_ERROR_CANCELLED, error.what());
  } catch (const std::exception& error) {
    return record(PROXFLOCK_ERROR_INTERNAL, error.what());
  } catch (...) {
    return record(PROXFLOCK_ERROR_INTERNAL, "an unknown exception");
  }
}

}  // namespace proxflock::c

const char* proxflock_last_error() { return proxflock::c::last_error.data(); }

const char* proxflock_version() { return PROXFLOCK_RELEASE; }

const char* proxflock_status_name(proxflock_status status) {
  // NOLINTNEXTLINE(*-suspicious-stringview-data-usage): each name is a literal.
  return to_string(static_cast<proxflock::Status>(status)).data();
}
