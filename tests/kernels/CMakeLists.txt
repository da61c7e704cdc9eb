proxflock_add_test(kernels_test SOURCES kernels_test.cpp convoy_test.cpp)
proxflock_add_test(search_test SOURCES search_test.cpp LIBRARIES Eigen3::Eigen)
# Inlining every crew's search under the sanitizers takes ten times as long as compiling it plainly.
target_compile_options(search_test PRIVATE $<$<CONFIG:Sanitize>:-O0>)
