# A separate project that uses proxflock: installed, or from the source folder PROXFLOCK_SOURCE.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES CXX)

if(PROXFLOCK_SOURCE)
  add_subdirectory(${PROXFLOCK_SOURCE} proxflock)
else()
  find_package(proxflock 0.1 REQUIRED COMPONENTS io)
  add_executable(read_file read_file.cpp)
  target_link_libraries(read_file PRIVATE proxflock::io)
endif()

add_executable(solve_batch solve_batch.cpp)
target_link_libraries(solve_batch PRIVATE proxflock::proxflock)
