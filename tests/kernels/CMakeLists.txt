proxflock_add_test(kernels_test SOURCES kernels_test.cpp)
proxflock_add_test(search_test SOURCES search_test.cpp LIBRARIES Eigen3::Eigen)
