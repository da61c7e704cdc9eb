proxflock_add_test(kernels_test SOURCES kernels_test.cpp)
