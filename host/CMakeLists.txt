target_sources(proxflock PRIVATE names.cpp result.cpp)
target_sources(proxflock PRIVATE device.cpp)
