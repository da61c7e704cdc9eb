# A separate project without C++, which builds the C interface's test against an installation.
cmake_minimum_required(VERSION 3.25)
project(c_consumer LANGUAGES C)

find_package(proxflock 0.1 REQUIRED)
add_executable(c_test ../../c/c_test.c)
target_link_libraries(c_test PRIVATE proxflock::c ${CMAKE_DL_LIBS} m)
