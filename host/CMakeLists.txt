target_sources(proxflock PRIVATE names.cpp result.cpp)
target_sources(proxflock PRIVATE device.cpp)
target_sources(proxflock PRIVATE memory_limit.cpp problem.cpp stored.cpp)
add_subdirectory(mpc)
