# The parsers without dependencies are part of the core library.
target_sources(proxflock PRIVATE mps.cpp mps_model.cpp text.cpp)
