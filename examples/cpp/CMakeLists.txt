# Builds against an installed proxflock: cmake -S . -B build -DCMAKE_PREFIX_PATH=<its prefix>
cmake_minimum_required(VERSION 3.25)
project(proxflock_example LANGUAGES CXX)

find_package(proxflock REQUIRED)

add_executable(carts carts.cpp)
target_link_libraries(carts PRIVATE proxflock::proxflock)
