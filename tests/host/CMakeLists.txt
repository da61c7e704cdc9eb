proxflock_add_test(solver_test SOURCES copy_test.cpp mpc_test.cpp solver_test.cpp)
proxflock_add_test(files_test SOURCES io_test.cpp problem_test.cpp)
