# The fuzzers, which scripts/fuzz builds with Clang. A project of its own, as the parsers need no solver.
cmake_minimum_required(VERSION 3.25)
project(proxflock_fuzz LANGUAGES CXX)

cmake_path(SET root NORMALIZE ${PROJECT_SOURCE_DIR}/../../..)
list(APPEND CMAKE_MODULE_PATH ${root}/cmake)
find_package(ZLIB REQUIRED)
find_package(LibZip REQUIRED)
find_package(fmt 9 REQUIRED)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_FLAGS
  "-O1 -gline-tables-only -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS")

file(GLOB sources CONFIGURE_DEPENDS ${root}/host/io/*.cpp)
add_library(parsers STATIC ${sources} ${root}/host/support/memory_limit.cpp ${root}/host/batch/stored.cpp)
target_include_directories(parsers PUBLIC ${root} ${root}/include)
target_link_libraries(parsers PUBLIC ZLIB::ZLIB LibZip::LibZip fmt::fmt)

foreach(name mps npz table)
  add_executable(fuzz_${name} ../${name}.cpp)
  target_link_libraries(fuzz_${name} PRIVATE parsers)
endforeach()
