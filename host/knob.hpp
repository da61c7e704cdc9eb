#pragma once
#include <cstdlib>
inline int knob(const char* name, int usual) {  // TEMP
  const char* v = std::getenv(name);
  return v != nullptr && *v != 0 ? std::atoi(v) : usual;
}
