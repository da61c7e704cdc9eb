target_sources(proxflock PRIVATE names.cpp result.cpp)
target_sources(proxflock PRIVATE device.cpp)
target_sources(proxflock PRIVATE problem.cpp stored.cpp)
