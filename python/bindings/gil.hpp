// Leaving Python, and entering it again.
//
// Before version 3.14, an interpreter that is shutting down ends each daemon thread that asks for the GIL by
// unwinding its stack. In C++ frames that aborts the process. Such a thread sleeps here instead, as later
// versions have it do, and keeps all that its solve uses.
#pragma once

#include <cxxabi.h>
#include <nanobind/nanobind.h>
#include <unistd.h>

#include <utility>

namespace proxflock::python {

[[noreturn]] inline void sleep_until_exit() {
  while (true) {
    pause();
  }
}

/// Runs work that may take the GIL, as any Python code may.
template <class Work>
auto unless_exiting(Work work) {
  try {
    return work();
  } catch (const abi::__forced_unwind&) {
    sleep_until_exit();
  }
}

/// Calls a Python function, with the GIL held.
template <class... Values>
nanobind::object call(nanobind::handle function, Values&&... values) {
  return unless_exiting([&] { return function(std::forward<Values>(values)...); });
}

/// Runs Python's signal handlers, with the GIL held, and throws what they raise.
inline void answer_signals() {
  if (unless_exiting(PyErr_CheckSignals) != 0) {
    throw nanobind::python_error();
  }
}

template <class Work>
auto without_gil(Work work) {
  struct Released {
    PyThreadState* state;
    ~Released() {
      unless_exiting([this] { PyEval_RestoreThread(state); });
    }
  } const released{PyEval_SaveThread()};
  return work();
}

template <class Work>
auto with_gil(Work work) {
  if (Py_IsInitialized() == 0 && PyGILState_GetThisThreadState() == nullptr) {
    sleep_until_exit();  // The interpreter is gone.
  }
  struct Held {
    PyGILState_STATE state;
    ~Held() { PyGILState_Release(state); }
  } const held{unless_exiting(PyGILState_Ensure)};
  return work();
}

}  // namespace proxflock::python
