proxflock_add_test(solver_test SOURCES solver_test.cpp)
