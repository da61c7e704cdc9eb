target_sources(proxflock PRIVATE names.cpp result.cpp)
